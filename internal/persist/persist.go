// Package persist holds what the control loop keeps across restarts, as typed tables
// over the store. The buckets' names, keys and values are part of store.Format.
package persist

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// DrainBucket maps a topology.Ref to a topology.Drain.
const DrainBucket = "drains"

const (
	fileBucket = "file"
	// poolFileKey has the last good pool file, and namedFilesKey the files that it names, in JSON.
	poolFileKey   = "last"
	namedFilesKey = "named"
)

// State is the stored tables, in memory. Changes gather until Flush writes them to
// disk, and those for other replicas until TakeOutgoing. It belongs to one goroutine.
type State struct {
	Tallies Table[health.ID, health.Tally]
	Names   Table[discovery.Query, discovery.Entry]
	Drains  Table[topology.Ref, topology.Drain]
	// Renamed maps each drain that followed a renamed pool to the drain that it came from,
	// until etcd is seen to have it. Only a replica fills it, and it is not shared.
	Renamed Table[topology.Ref, topology.Ref]
	Holds   Table[topology.Ref, topology.Hold]
	Ramps   Table[topology.Ref, topology.Ramp]
	Resets  Table[string, time.Time]
	// Spread has the time since which each hot URL is spread.
	Spread    Table[topology.HotURL, time.Time]
	Evictions Table[topology.Ref, topology.Eviction]
	// Changes and Divisions say who has lately had the keys of the pools with handoff.
	Changes   Table[topology.Holder, topology.Change]
	Divisions Table[topology.DivisionKey, topology.Division]
	// Verdicts has the targets that a majority of replicas last found down.
	Verdicts Table[health.ID, health.Verdict]
	// retired has the time at which each archived revision was last served.
	// It is zero for those still being served.
	retired Table[string, time.Time]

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
	err := errors.Join(
		s.Tallies.load(s, "tallies"),
		s.Names.load(s, "names"),
		s.Drains.load(s, DrainBucket),
		s.Renamed.load(s, "renamed"),
		s.Holds.load(s, topology.HoldBucket),
		s.Ramps.load(s, "ramps"),
		s.Resets.load(s, "resets"),
		s.Spread.load(s, "spread"),
		s.Evictions.load(s, "evictions"),
		s.Changes.load(s, "changes"),
		s.Divisions.load(s, "divisions"),
		s.Verdicts.load(s, "verdicts"),
		s.retired.load(s, "retired"),
	)
	if err != nil {
		return nil, err
	}
	return s, nil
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
