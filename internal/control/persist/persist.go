// Package persist holds what the control loop keeps across restarts, as typed tables
// over the store. The buckets' names, keys and values are part of store.Format.
package persist

import (
	"cmp"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/store"
)

const (
	fileBucket = "file"
	// poolFileKey has the last good pool file, and namedFilesKey the files that it names, in JSON.
	poolFileKey   = "last"
	namedFilesKey = "named"
)

// State is the stored tables, in memory. Changes gather until Flush writes them to
// disk, and those for other replicas until TakeOutgoing. It belongs to one goroutine.
type State struct {
	Tables
	// all lists them, in the order of their declarations.
	all []anyTable

	store *store.Store
	log   *slog.Logger
	// unsaved holds the newest value of each key that is not yet on disk.
	unsaved  map[rowKey][]byte
	outgoing []store.Change
	// failing is set while Flush fails, so that an outage is logged once.
	failing bool
}

type rowKey struct{ bucket, key string }

func keyOf(c store.Change) rowKey { return rowKey{c.Bucket, c.Key} }

// Load reads the tables from a store.
func Load(db *store.Store, log *slog.Logger) (*State, error) {
	s := &State{store: db, log: log, unsaved: map[rowKey][]byte{}}
	s.declareTables()
	for _, table := range s.all {
		if err := table.load(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Apply makes a change that has been stored, and returns what must follow from it.
// A table with no effect is left to its owner.
func (s *State) Apply(c store.Change) Effect {
	for _, table := range s.all {
		if effect, altered := table.applyWithEffect(c); altered {
			return effect
		}
	}
	return Effect{}
}

// Export returns the changes that would store every row of the tables that are merged in some way.
func (s *State) Export(merge Merge) (rows []store.Change) {
	for _, table := range s.all {
		rows = append(rows, table.exportIf(merge)...)
	}
	return rows
}

// LastPoolFile returns the last good pool file, or nil if none has been served from the store.
// A store that cannot be read has none; Load reports why.
func LastPoolFile(db *store.Store) []byte {
	data, _ := db.Get(fileBucket, poolFileKey)
	return data
}

// LastFiles returns the last good pool file, or nil, and the files that it named.
func (s *State) LastFiles() (poolFile []byte, named config.Files, err error) {
	poolFile, err = s.store.Get(fileBucket, poolFileKey)
	if err != nil {
		return nil, nil, err
	}
	encoded, err := s.store.Get(fileBucket, namedFilesKey)
	if encoded != nil {
		err = json.Unmarshal(encoded, &named)
	}
	return poolFile, named, err
}

// SetLastFiles replaces what LastFiles returns, from the next Flush on.
func (s *State) SetLastFiles(poolFile []byte, named config.Files) {
	encoded, _ := json.Marshal(named) // plain data cannot fail
	s.save(store.Change{Bucket: fileBucket, Key: poolFileKey, Value: poolFile})
	s.save(store.Change{Bucket: fileBucket, Key: namedFilesKey, Value: encoded})
}

func (s *State) save(c store.Change) { s.unsaved[keyOf(c)] = c.Value }

// MarkSaved notes that the store already has some changes, so Flush need not write them.
func (s *State) MarkSaved(changes []store.Change) {
	for _, c := range changes {
		delete(s.unsaved, keyOf(c))
	}
}

// Broadcast queues changes for the other replicas. It does not save them.
func (s *State) Broadcast(changes ...store.Change) { s.outgoing = append(s.outgoing, changes...) }

// TakeOutgoing returns the changes queued for the other replicas, in order, and empties the queue.
func (s *State) TakeOutgoing() []store.Change {
	changes := s.outgoing
	s.outgoing = nil
	return changes
}

// Flush writes the unsaved changes. If it cannot, it logs that, and the next call tries again.
// With nothing to write, it finds out whether a store that failed has recovered.
func (s *State) Flush() {
	if len(s.unsaved) == 0 {
		s.store.Probe()
	}
	keys := slices.SortedFunc(maps.Keys(s.unsaved), func(a, b rowKey) int {
		return cmp.Or(cmp.Compare(a.bucket, b.bucket), cmp.Compare(a.key, b.key))
	})
	changes := make([]store.Change, len(keys))
	for i, k := range keys {
		changes[i] = store.Change{Bucket: k.bucket, Key: k.key, Value: s.unsaved[k]}
	}
	err := s.store.Apply(changes...)
	if err == nil {
		clear(s.unsaved)
	} else if !s.failing {
		s.log.Error("cannot save the state, so a restart would lose recent changes; check the state directory's disk",
			"error", err)
	}
	s.failing = err != nil
}

// Trouble says why the state cannot be saved, or that it was found damaged. It is empty if all is well.
func (s *State) Trouble() string { return s.store.Problem() }

// Failed gets a value when the store begins to fail, even in the writes of other packages.
func (s *State) Failed() <-chan struct{} { return s.store.Failed() }

// FlushUnlessFailing is Flush for frequent callers, which must not hammer a failing disk.
func (s *State) FlushUnlessFailing() {
	if !s.failing && len(s.unsaved) > 0 {
		s.Flush()
	}
}
