package control

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
)

// The buckets that the loop keeps. Their keys and values are part of store.Format.
const (
	// fileBucket has the last good pool file under fileKey.
	fileBucket, fileKey = "file", "last"
	// tallyBucket maps health.ID to health.Tally, both in JSON.
	tallyBucket = "tallies"
)

// memory is what the loop keeps across restarts. Changes gather until flush.
type memory struct {
	store *store.Store
	log   *slog.Logger
	// unsaved holds the newest value of each key that is not yet on disk.
	unsaved map[[2]string][]byte
	failing bool
	// retired has the time at which each archived revision was last served,
	// which is zero for those still being served.
	retired map[string]time.Time
	serving int
}

func recall(s *store.Store, log *slog.Logger) (*memory, map[health.ID]health.Tally, error) {
	tallies, err := load[health.ID, health.Tally](s, tallyBucket)
	if err != nil {
		return nil, nil, err
	}
	retired, err := load[string, time.Time](s, retiredBucket)
	return &memory{store: s, log: log, unsaved: map[[2]string][]byte{}, retired: retired, serving: -1}, tallies, err
}

// load reads a bucket whose keys and values are JSON.
func load[K comparable, V any](s *store.Store, bucket string) (map[K]V, error) {
	raw, err := s.List(bucket)
	if err != nil {
		return nil, fmt.Errorf("reading the stored %s: %w", bucket, err)
	}
	values := make(map[K]V, len(raw))
	for rawKey, rawValue := range raw {
		var key K
		var value V
		if json.Unmarshal([]byte(rawKey), &key) != nil || json.Unmarshal(rawValue, &value) != nil {
			return nil, fmt.Errorf("the stored %s are damaged at %q; move the state directory away to start afresh", bucket, rawKey)
		}
		values[key] = value
	}
	return values, nil
}

// put is the reverse of load for one key. A nil value deletes it.
func (m *memory) put(bucket string, key, value any) {
	rawKey, _ := json.Marshal(key) // plain data cannot fail
	var rawValue []byte
	if value != nil {
		rawValue, _ = json.Marshal(value)
	}
	m.unsaved[[2]string{bucket, string(rawKey)}] = rawValue
}

func (m *memory) lastFile() ([]byte, error) { return m.store.Get(fileBucket, fileKey) }

func (m *memory) keepFile(data []byte) { m.unsaved[[2]string{fileBucket, fileKey}] = data }

// keepTally stores what the ledger now says of a target, which may be nothing.
func (m *memory) keepTally(id health.ID, ledger *health.Ledger) {
	if tally, tracked := ledger.Tally(id); tracked && tally.State != health.Checking {
		m.put(tallyBucket, id, tally)
	} else {
		m.put(tallyBucket, id, nil)
	}
}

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
