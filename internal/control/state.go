package control

import (
	"bytes"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic/outlier"
)

// State is all that the loop knew at one moment. It never changes.
type State struct {
	File FileStatus
	// StoreError is empty unless the state cannot be saved, or was found damaged.
	StoreError string
	// Topology is nil until a file has been read.
	Topology *topology.Topology
	// Snapshot and Locator are nil until the state is Ready.
	Snapshot *snapshot.Snapshot
	Locator  *placement.Locator
	// Outliers lists those that still serve.
	Outliers []outlier.Finding
}

// Ready reports whether proxies are being served.
func (s *State) Ready() bool { return s.Snapshot != nil }

// FileStatus tells which pool file is being served.
type FileStatus struct {
	Path string `json:"path"`
	// Hash is the SHA-256 of the file being served, in hex.
	Hash     string    `json:"hash"`
	LoadedAt time.Time `json:"loaded_at"`
	// Error is empty unless the last edit was refused.
	Error string `json:"error"`
	// Refused is then the hash of that edit.
	Refused string `json:"refused,omitempty"`
	// Pending is the hash of a good file that waits for its first probes.
	Pending  string   `json:"pending,omitempty"`
	Warnings []string `json:"warnings,omitempty"`

	// named has the files that the last reading named, such as certificates, as they then were.
	named config.Files
}

// NamedFilesChanged reads the files that the pool file names, and reports whether the loop has yet to see a change in one.
func (f FileStatus) NamedFilesChanged() bool {
	read := config.Beside(f.Path)
	for path, seen := range f.named {
		if now, _ := read(path); !bytes.Equal(now, seen) { // one that cannot be read is nil in both
			return true
		}
	}
	return false
}

// served returns a pool as proxies were given it, or nil.
func (s *State) served(pool string) *topology.Pool {
	if !s.Ready() {
		return nil
	}
	return s.Topology.Pools[pool]
}
