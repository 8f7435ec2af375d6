// Package replica lets several servers act as one, through etcd. It opens one session after
// another, connects each to the control loop and to the forwarding of purges, and exchanges
// reports with the other replicas. Between sessions the replica is alone.
package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/control"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
	"ringkeeper/internal/traffic"
)

// rejoinDelay is the pause between two sessions.
const rejoinDelay = 500 * time.Millisecond

// This replica's own bucket in the embedded store, and its keys.
const (
	localBucket = "replica"
	identityKey = "identity"
	// installationKey names the installation in etcd of which the embedded store is only a copy.
	// Without this key, the store's contents are its own.
	installationKey = "installation"
	// bookmarkKey has a savedBookmark.
	bookmarkKey = "bookmark"
)

// Options are a Replica's settings and dependencies.
type Options struct {
	Name, Version string
	// Dial returns the settings for a new etcd client.
	Dial      func() clientv3.Config
	NewClient session.NewClient
	Prefix    string
	Local     *store.Store
	Fleet     *ads.Server
	// Load returns the requests that this replica's own proxies have in flight, for each pool that can be busy.
	Load func() map[string]int
	// Traffic gives the digest and the drain queries that this replica shares.
	Traffic *traffic.Tracker
	Log     *slog.Logger
}

// Replica is this server as one of several. It implements control.Peers, and is safe for
// concurrent use: only Run changes its state, which the other methods read atomically.
type Replica struct {
	o         Options
	identity  string
	bookmarks *bookmarks
	loop      *control.Replica
	// purges holds the options that the purge service would have on a single server.
	purges purge.Options

	tried     chan struct{}
	markTried func()
	// current is nil while the replica is alone, and aloneReason then says why.
	current     atomic.Pointer[connection]
	aloneReason atomic.Pointer[error]
	// dataLostAt is when etcd was last found to have lost data, or nil.
	dataLostAt atomic.Pointer[time.Time]
}

// New returns a replica that is alone until Run has joined it to the others.
func New(o Options) *Replica {
	r := &Replica{o: o, identity: loadIdentity(o.Local), bookmarks: loadBookmarks(o.Local), tried: make(chan struct{})}
	r.markTried = sync.OnceFunc(func() { close(r.tried) })
	r.aloneReason.Store(new(errors.New("it has not joined yet")))
	return r
}

// loadIdentity returns a text that stays the same across restarts. The host and path tell a copy
// of the state directory from the original. Errors are ignored: with a new identity, a restart
// only has to wait for its old lease to expire.
func loadIdentity(local *store.Store) string {
	id, _ := local.Get(localBucket, identityKey)
	if id == nil {
		id = []byte(rand.Text())
		_ = local.Apply(store.Change{Bucket: localBucket, Key: identityKey, Value: id})
	}
	host, _ := os.Hostname()
	return fmt.Sprintf("%s %s %s", id, host, local.Path())
}

// Attach supplies the parts that themselves depend on the replica. It must be called before Run.
func (r *Replica) Attach(loop *control.Replica, purges purge.Options) {
	r.loop = loop
	r.purges = purges
}

// Run keeps the replica joined whenever it can be, until ctx ends. It fails only on a
// session.FatalError that comes before the replica has ever joined.
func (r *Replica) Run(ctx context.Context) error {
	everJoined := false
	for attempt := 0; ; attempt++ {
		joined, err := r.runSession(ctx)
		if ctx.Err() != nil {
			return nil //nolint:nilerr // a stop is not a failure
		}
		everJoined = everJoined || joined
		if !everJoined && errors.As(err, new(session.FatalError)) {
			return err
		}
		r.aloneReason.Store(&err)
		if joined || attempt == 0 {
			r.o.Log.Error("replica is alone: it serves from its last shared state and its own probes", "reason", err)
		}
		if joined {
			_ = r.loop.Leave(ctx) // it fails only when the server is stopping
		}
		r.markTried()
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(rejoinDelay):
		}
	}
}

// runSession runs one session, and returns why it ended. With joined, the loop may have been told to join.
func (r *Replica) runSession(ctx context.Context) (joined bool, err error) {
	s, err := session.Open(ctx, session.Config{
		Etcd: r.o.Dial(), NewClient: r.o.NewClient,
		Prefix: r.o.Prefix, Name: r.o.Name, Identity: r.identity, Leased: leasedBuckets,
	})
	if err != nil {
		return false, err
	}
	defer s.Close()
	m, err := r.prepareMigration(s)
	if err != nil {
		return false, err
	}

	c := newConnection(r, s, m)
	defer r.current.Store(nil)
	s.Go(c.start)
	reason := s.Wait()
	r.aloneReason.Store(&reason) // before current is cleared, so that no earlier reason shows
	return true, reason
}

// Name returns this replica's name.
func (r *Replica) Name() string { return r.o.Name }

// FirstAttemptDone is closed once the first attempt to join is over.
func (r *Replica) FirstAttemptDone() <-chan struct{} { return r.tried }

// Send stores changes soon and in order, unless this replica is alone. It never blocks.
func (r *Replica) Send(changes ...store.Change) {
	if c := r.current.Load(); c != nil {
		c.session.Enqueue(changes...)
	}
}

// Apply stores changes, and returns once the control loop has applied them.
func (r *Replica) Apply(changes ...store.Change) error {
	c := r.current.Load()
	if c == nil {
		return r.errAlone()
	}
	if err := c.session.ApplyAndSync(changes...); err != nil {
		return aloneBecause(err)
	}
	// From here on a restore that undoes the changes is noticed. sendReports repeats a failed attempt.
	if err := r.bookmarks.advance(c.session); errors.Is(err, session.ErrRewound) {
		return aloneBecause(err)
	}
	return nil
}

// errAlone is the answer to a command while there is no session.
func (r *Replica) errAlone() error { return aloneBecause(*r.aloneReason.Load()) }

func aloneBecause(cause error) error { return fmt.Errorf("%w (%w)", control.ErrAlone, cause) }
