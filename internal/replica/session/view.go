package session

import (
	"maps"
	"slices"
	"sync"

	"ringkeeper/internal/store"
)

// view is the live replicas and the candidates, as of one etcd revision. mu guards all of it.
type view struct {
	mu       sync.Mutex
	revision int64
	// changed is closed, and replaced, each time the view advances.
	changed chan struct{}
	// names and candidates give, by replica name, the revision at which its row was last written.
	names, candidates map[string]int64
}

func newView() *view {
	return &view{changed: make(chan struct{}), names: map[string]int64{}, candidates: map[string]int64{}}
}

// advance applies the rows that lead up to a revision, and wakes all who wait.
func (v *view) advance(rows []Row, revision int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, r := range rows {
		switch r.Bucket {
		case nameBucket:
			recordRevision[string](v.names, r)
		case candidateBucket:
			recordRevision[bool](v.candidates, r)
		}
	}
	v.revision = revision
	close(v.changed)
	v.changed = make(chan struct{})
}

// recordRevision notes when a replica's row was written. A row whose value is not a V counts as deleted.
func recordRevision[V any](revisions map[string]int64, r Row) {
	name, value, err := store.Decode[string, V](r.Change)
	if err != nil || value == nil {
		delete(revisions, name)
		return
	}
	revisions[name] = r.Revision
}

func (v *view) nextChange() <-chan struct{} {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.changed
}

func (v *view) currentRevision() int64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.revision
}

func (v *view) live() []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Sorted(maps.Keys(v.names))
}

// leader returns the candidate with the oldest row, and that row's revision. The name is "" if there is none.
func (v *view) leader() (name string, revision int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for candidate, written := range v.candidates {
		if name == "" || written < revision {
			name = candidate
			revision = written
		}
	}
	return name, revision
}
