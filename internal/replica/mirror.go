package replica

import (
	"context"
	"slices"
	"sync"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// row is a change, with the revision of etcd that made it.
type row struct {
	store.Change
	revision int64
}

var ownBuckets = []string{nameBucket, candidateBucket, reportBucket, loadBucket, markBucket, inboxBucket, replyBucket}

func forLoop(rows []row) (changes []store.Change) {
	for _, r := range rows {
		if !slices.Contains(ownBuckets, r.Bucket) {
			changes = append(changes, r.Change)
		}
	}
	return changes
}

// mirror is the part of etcd that a session itself goes by, as of one revision.
type mirror struct {
	mu sync.Mutex // guards the rest
	// moved is closed, and replaced, at each new revision.
	moved    chan struct{}
	revision int64

	names map[string]bool
	// candidates gives the revision at which each stood.
	candidates map[string]int64
	reports    map[string]report
	loads      map[string]map[string]int
	// holds has those that the loop has absorbed.
	holds map[topology.Ref]topology.Hold
	inbox map[string]row
	// replies has an entry for each that is awaited, which is nil until it comes.
	replies map[string]*reply
}

func newMirror() mirror {
	return mirror{
		moved: make(chan struct{}), names: map[string]bool{}, candidates: map[string]int64{}, reports: map[string]report{},
		loads: map[string]map[string]int{}, holds: map[topology.Ref]topology.Hold{}, inbox: map[string]row{}, replies: map[string]*reply{},
	}
}

// take brings the mirror up to a revision.
func (s *session) take(rows []row, revision int64) {
	m := &s.mirror
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range rows {
		switch r.Bucket {
		case nameBucket:
			note(m.names, r, func(string) bool { return true })
		case candidateBucket:
			note(m.candidates, r, func(bool) int64 { return r.revision })
		case reportBucket:
			note(m.reports, r, func(data []byte) (told report) { _ = unpack(data, &told); return told }) // a bad one says nothing
		case loadBucket:
			note(m.loads, r, same[map[string]int])
		case topology.HoldBucket:
			note(m.holds, r, same[topology.Hold])
		case inboxBucket:
			note(m.inbox, r, func([]byte) row { return r })
		case replyBucket:
			s.takeReplyLocked(r)
		}
	}
	close(m.moved)
	m.moved, m.revision = make(chan struct{}), revision
}

func same[T any](value T) T { return value }

// note applies a row to a map, with its value converted.
func note[K comparable, V, W any](into map[K]W, r row, convert func(V) W) {
	key, value, err := store.Decode[K, V](r.Change)
	if delete(into, key); err == nil && value != nil {
		into[key] = convert(*value)
	}
}

// until waits for a condition, which is tested under the lock at each revision.
func (m *mirror) until(ctx context.Context, holds func() bool) error {
	for {
		m.mu.Lock()
		done, moved := holds(), m.moved
		m.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-moved:
		}
	}
}

// leaderLocked returns the candidate that has stood longest, or "".
func (m *mirror) leaderLocked() (leader string) {
	for name, since := range m.candidates {
		if leader == "" || since < m.candidates[leader] {
			leader = name
		}
	}
	return leader
}
