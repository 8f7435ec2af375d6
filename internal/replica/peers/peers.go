// Package peers has the plain types that describe the replicas in the status and the metrics.
package peers

import "time"

// Overview is the set of live replicas, as one of them sees it.
type Overview struct {
	// Replica is the name of the replica that answers.
	Replica string `json:"replica"`
	// Alone is set while it cannot reach etcd, and AloneReason says why.
	Alone       bool   `json:"alone"`
	AloneReason string `json:"alone_reason,omitempty"`
	// EtcdFull is set while the reason is that etcd is out of space.
	EtcdFull bool `json:"etcd_full,omitempty"`
	// DataLostAt is when etcd was found to have lost data, for an hour afterwards.
	DataLostAt time.Time `json:"data_lost_at,omitzero"`
	// Replicas includes the one that answers, and is sorted by name.
	Replicas []Peer `json:"replicas"`
}

// Peer is a live replica.
type Peer struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	// Hash is that of the pool file it serves, or empty while it starts.
	Hash    string `json:"hash"`
	Proxies int    `json:"proxies"`
	// Leader is set for the one that sends the purges.
	Leader bool `json:"leader"`
}

// FilesDiffer reports whether the replicas serve more than one pool file.
func (s Overview) FilesDiffer() bool {
	hashes := map[string]bool{}
	for _, peer := range s.Replicas {
		if peer.Hash != "" {
			hashes[peer.Hash] = true
		}
	}
	return len(hashes) > 1
}
