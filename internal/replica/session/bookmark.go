package session

import (
	"context"
	"errors"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/store"
)

// bookmarkBucket maps a replica's name to its Bookmark. It lies outside shared/, so nobody watches it.
const bookmarkBucket = "bookmarks"

// ErrRewound ends a session that has outlived a restore of etcd, as its lease was in the backup.
var ErrRewound = errors.New("etcd has gone back in time")

// Bookmark says how far one replica has followed etcd. Only that replica writes it, so no other
// write can make up for its loss. The revision alone does not show a restore, since any write raises it.
type Bookmark struct {
	// Serial rises with each bookmark of a replica.
	Serial int64 `json:"serial"`
	// Seen is the revision up to which the replica had applied the shared changes.
	Seen int64 `json:"seen"`
}

// ReadBookmark returns the bookmark of a replica, which is zero if etcd has none.
func (s *Session) ReadBookmark(name string) (Bookmark, error) {
	all, err := store.Load[string, Bookmark](s.root, bookmarkBucket)
	return all[name], err
}

// WriteBookmark stores this replica's bookmark. It fails with ErrRewound if etcd has lost the one
// that this session wrote last. Calls must not overlap.
func (s *Session) WriteBookmark(b Bookmark) error {
	kv := s.root
	// A newer bookmark passes too, since a write that timed out may have been made.
	kv.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.ModRevision(s.bookmarkKey()), ">", s.bookmarked.Load()-1)}
	revision, err := kv.Commit(store.Put(bookmarkBucket, s.config.Name, &b))
	if errors.Is(err, store.ErrFenced) {
		return ErrRewound
	}
	if err == nil {
		s.bookmarked.Store(revision)
	}
	return err
}

func (s *Session) bookmarkKey() string {
	row := store.Put[Bookmark](bookmarkBucket, s.config.Name, nil)
	return s.root.Key(row.Bucket, row.Key)
}

// checkHistory fails with ErrRewound if etcd lacks what this session has written or seen. It only reads.
func (s *Session) checkHistory(ctx context.Context) error {
	seen, bookmarked := s.view.currentRevision(), s.bookmarked.Load()
	answer, err := s.client.Get(ctx, s.bookmarkKey())
	if err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	var stored int64
	if len(answer.Kvs) > 0 {
		stored = answer.Kvs[0].ModRevision
	}
	if stored < bookmarked || answer.Header.Revision < seen {
		return ErrRewound
	}
	return nil
}
