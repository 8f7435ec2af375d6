package replica

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"

	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
)

// savedBookmark is the embedded store's record of the last bookmark that etcd has confirmed.
type savedBookmark struct {
	// Name is the replica's name at that time.
	Name   string `json:"name"`
	Serial int64  `json:"serial"`
}

// bookmarks finds out whether etcd has gone back in time. After each lasting change, it stores a
// bookmark in etcd, and then in the embedded store. An etcd with an older bookmark has lost data.
type bookmarks struct {
	local *store.Store
	// seen is the revision of the last lasting change that the loop has applied in this session.
	seen atomic.Int64

	mu   sync.Mutex // guards the rest, and is held while a bookmark is written
	last savedBookmark
	// written is the Seen of this session's last bookmark.
	written int64
}

func loadBookmarks(local *store.Store) *bookmarks {
	b := &bookmarks{local: local}
	stored, _ := local.Get(localBucket, bookmarkKey)
	_ = json.Unmarshal(stored, &b.last) // without one, there is nothing to compare etcd with
	return b
}

// begin starts a session. It returns the bookmark that etcd has, and whether a later one was lost.
func (b *bookmarks) begin(s *session.Session) (found session.Bookmark, lost bool, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.seen.Store(0)
	b.written = -1 // each session writes one, which replaces any that was lost
	found, err = s.ReadBookmark(cmp.Or(b.last.Name, s.Name()))
	if err != nil {
		return found, false, err
	}
	lost = found.Serial < b.last.Serial
	b.last.Serial = max(b.last.Serial, found.Serial)
	return found, lost, nil
}

// note takes rows that the loop has applied. Leased rows do not count, since their writers replace them.
func (b *bookmarks) note(rows []session.Row) {
	for _, r := range rows {
		if !slices.Contains(leasedBuckets, r.Bucket) && r.Revision > b.seen.Load() {
			b.seen.Store(r.Revision)
		}
	}
}

// advance writes a bookmark if a change has been noted since the last one.
func (b *bookmarks) advance(s *session.Session) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	seen := b.seen.Load()
	if seen == b.written {
		return nil
	}
	next := savedBookmark{Name: s.Name(), Serial: b.last.Serial + 1}
	if err := s.WriteBookmark(session.Bookmark{Serial: next.Serial, Seen: seen}); err != nil {
		return err
	}
	b.last = next
	b.written = seen
	encoded, _ := json.Marshal(next)                                                       // plain data cannot fail
	_ = b.local.Apply(store.Change{Bucket: localBucket, Key: bookmarkKey, Value: encoded}) // the status shows a failure
	return nil
}
