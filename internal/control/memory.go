package control

import (
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// fileBucket has the last good pool file under fileKey, and under namedKey the
// files that it names, in JSON.
const fileBucket, fileKey, namedKey = "file", "last", "named"

// memory is what the loop keeps across restarts. Changes gather until flush.
// The buckets' names, keys and values are part of store.Format.
type memory struct {
	store *store.Store
	log   *slog.Logger
	// unsaved holds the newest value of each key that is not yet on disk.
	unsaved map[[2]string][]byte
	failing bool
	// replicated is set if shared rows are only a copy of etcd's. tell sends a change there.
	replicated bool
	tell       func(...store.Change)

	tallies table[health.ID, health.Tally]
	names   table[resolve.Query, resolve.Entry]
	drains  table[topology.Ref, topology.Drain]
	holds   table[topology.Ref, topology.Hold]
	ramps   table[topology.Ref, topology.Ramp]
	resets  table[string, time.Time]
	// verdicts has the targets that a majority of replicas last found down.
	verdicts table[health.ID, health.Verdict]
	// retired has the time at which each archived revision was last served,
	// which is zero for those still being served.
	retired table[string, time.Time]
}

func recall(s *store.Store, log *slog.Logger) (*memory, error) {
	m := &memory{store: s, log: log, unsaved: map[[2]string][]byte{}}
	for bucket, open := range map[string]func(*memory, string) error{
		"tallies":           m.tallies.open,
		"names":             m.names.open,
		"drains":            m.drains.open,
		topology.HoldBucket: m.holds.open,
		"ramps":             m.ramps.open,
		"resets":            m.resets.open,
		"verdicts":          m.verdicts.open,
		"retired":           m.retired.open,
	} {
		if err := open(m, bucket); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// lastFile returns the last good pool file, or nil, with the files that it named.
func (m *memory) lastFile() (data []byte, files config.Files, err error) {
	if data, err = m.store.Get(fileBucket, fileKey); err != nil {
		return nil, nil, err
	}
	named, err := m.store.Get(fileBucket, namedKey)
	if named != nil {
		err = json.Unmarshal(named, &files)
	}
	return data, files, err
}

func (m *memory) keepFile(data []byte, files config.Files) {
	named, _ := json.Marshal(files) // plain data cannot fail
	m.keep(store.Change{Bucket: fileBucket, Key: fileKey, Value: data})
	m.keep(store.Change{Bucket: fileBucket, Key: namedKey, Value: named})
}

func (m *memory) keep(c store.Change) { m.unsaved[[2]string{c.Bucket, c.Key}] = c.Value }

// flush writes what has gathered. If it cannot, routing carries on, and the
// next flush tries again.
func (m *memory) flush() {
	var changes []store.Change
	for _, key := range slices.SortedFunc(maps.Keys(m.unsaved), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		changes = append(changes, store.Change{Bucket: key[0], Key: key[1], Value: m.unsaved[key]})
	}
	err := m.store.Apply(changes...)
	if err == nil {
		clear(m.unsaved)
	} else if !m.failing {
		m.log.Error("cannot save the state, so a restart would lose recent changes; check the state directory's disk", "error", err)
	}
	m.failing = err != nil
}
