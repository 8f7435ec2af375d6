package control

import (
	"slices"
	"time"

	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
)

// The archive holds the clusters that proxies may have, so that after a restart
// those of an older file can be kept until the routes have left them.
const (
	// revisionBucket maps a revision's name to its encoded form.
	revisionBucket = "revisions"
	// minRetired is how many revisions are kept after they were last served,
	// unless more than that are being served.
	minRetired = 1024
)

// Archive returns a function that finds a revision that was served from a store.
func Archive(s *store.Store) func(name string) (snapshot.Revision, bool) {
	return func(name string) (snapshot.Revision, bool) {
		data, err := s.Get(revisionBucket, name)
		if err != nil || data == nil {
			return snapshot.Revision{}, false
		}
		revision, err := snapshot.DecodeRevision(data)
		return revision, err == nil
	}
}

// keepRevisions archives the revisions being served.
func (m *memory) keepRevisions(revisions []snapshot.Revision, now time.Time) {
	fresh := func(r snapshot.Revision) bool {
		at, archived := m.retired.rows[r.Name()]
		return !archived || !at.IsZero()
	}
	served := map[string]bool{}
	for _, r := range revisions {
		served[r.Name()] = true
		if fresh(r) {
			m.keep(store.Change{Bucket: revisionBucket, Key: r.Name(), Value: r.Encode()})
			m.retired.set(r.Name(), time.Time{})
		}
	}
	var past []string
	for name, at := range m.retired.rows {
		if served[name] {
			continue
		}
		if at.IsZero() {
			m.retired.set(name, now)
		}
		past = append(past, name)
	}
	slices.SortFunc(past, func(a, b string) int { return m.retired.rows[b].Compare(m.retired.rows[a]) })
	for _, name := range past[min(len(past), max(minRetired, len(revisions))):] {
		m.retired.drop(name)
		m.keep(store.Change{Bucket: revisionBucket, Key: name})
	}
}

// HasServed reports whether a store has been served from, so that proxies may be on their way back.
func HasServed(s *store.Store) bool {
	data, _ := s.Get(fileBucket, fileKey) // New reports a store that cannot be read
	return data != nil
}
