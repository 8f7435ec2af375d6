package replica

import (
	"reflect"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"ringkeeper/internal/store"
)

// board is one kind of value that each replica posts under its own name, for as long as its session
// lasts. It holds one session's copy of all the posts, and is safe for concurrent use.
type board[V any] struct {
	bucket     string
	compressed bool
	// budget limits the bytes that this replica posts, since etcd keeps every version of a key
	// until it is compacted. It is nil for no limit.
	budget *rate.Limiter

	mu    sync.Mutex // guards the fields below
	posts map[string]post[V]
	// own is this replica's last post, or nil.
	own *V
}

// post is a replica's value, with the time at which it arrived.
type post[V any] struct {
	value    V
	received time.Time
}

// receive takes in a change, if it is to this board. A value that cannot be decoded counts as deleted.
func (b *board[V]) receive(c store.Change) {
	if c.Bucket != b.bucket {
		return
	}
	decode := store.Decode[string, V]
	if b.compressed {
		decode = store.DecodeCompressed[string, V]
	}
	replica, value, err := decode(c)

	b.mu.Lock()
	defer b.mu.Unlock()
	if err != nil || value == nil {
		delete(b.posts, replica)
		return
	}
	if b.posts == nil {
		b.posts = map[string]post[V]{}
	}
	b.posts[replica] = post[V]{*value, time.Now()}
}

// of returns a replica's post, if it has one.
func (b *board[V]) of(replica string) (post[V], bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p, found := b.posts[replica]
	return p, found
}

// mayPost reports whether the earlier posts are within the budget. The next may overdraw it.
func (b *board[V]) mayPost(now time.Time) bool { return b.budget == nil || b.budget.TokensAt(now) >= 0 }

// post returns the change that stores this replica's value, or nothing if that is the same as its last.
func (b *board[V]) post(self string, value V, now time.Time) []store.Change {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.own != nil && reflect.DeepEqual(value, *b.own) {
		return nil
	}
	b.own = &value
	change := store.Put(b.bucket, self, &value)
	if b.compressed {
		change = store.PutCompressed(b.bucket, self, value)
	}
	if b.budget != nil {
		// A limiter takes at most its burst at a time.
		for left := len(change.Value); left > 0; left -= b.budget.Burst() {
			b.budget.ReserveN(now, min(left, b.budget.Burst()))
		}
	}
	return []store.Change{change}
}
