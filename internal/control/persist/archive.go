package persist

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

// Archive returns a function that finds an archived revision. It is safe for concurrent use.
func Archive(db *store.Store) func(name string) (snapshot.Revision, bool) {
	return func(name string) (snapshot.Revision, bool) {
		data, err := db.Get(revisionBucket, name)
		if err != nil || data == nil {
			return snapshot.Revision{}, false
		}
		revision, err := snapshot.DecodeRevision(data)
		return revision, err == nil
	}
}

// ArchiveRevisions archives the revisions being served, and retires all others.
func (s *State) ArchiveRevisions(revisions []snapshot.Revision, now time.Time) {
	served := map[string]bool{}
	for _, r := range revisions {
		served[r.Name()] = true
		retiredAt, archived := s.retired.Rows[r.Name()]
		if !archived || !retiredAt.IsZero() {
			s.save(store.Change{Bucket: revisionBucket, Key: r.Name(), Value: r.Encode()})
			s.retired.Set(r.Name(), time.Time{})
		}
	}

	var retired []string
	for name, retiredAt := range s.retired.Rows {
		if served[name] {
			continue
		}
		if retiredAt.IsZero() {
			s.retired.Set(name, now)
		}
		retired = append(retired, name)
	}

	slices.SortFunc(retired, func(a, b string) int { return s.retired.Rows[b].Compare(s.retired.Rows[a]) })
	kept := min(len(retired), max(minRetired, len(revisions)))
	for _, name := range retired[kept:] {
		s.retired.Delete(name)
		s.save(store.Change{Bucket: revisionBucket, Key: name})
	}
}
