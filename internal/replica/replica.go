// Package replica lets several servers act as one, through etcd. Each has a session
// there while it can: under that session's lease it gives its opinions and reports,
// and by a watch it follows the others'. One of them, the leader, sends the purges.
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
	"ringkeeper/internal/store"
)

const (
	// leaseTTL is how long a dead replica still counts.
	leaseTTL = 5 * time.Second
	retryGap = 500 * time.Millisecond
	// localBucket, in the embedded store, has who this replica is and where it has been.
	localBucket = "replica"
)

// Options are what a Replica works with.
type Options struct {
	Name, Version string
	// Dial gives the settings of a new etcd client.
	Dial   func() (clientv3.Config, error)
	Prefix string
	Local  *store.Store
	Fleet  *ads.Server
	// Load tells what this replica's own proxies have in flight.
	Load func(pools []string) map[string]int
	Log  *slog.Logger
}

// Replica is this server's part among the replicas. It is safe for concurrent use.
type Replica struct {
	o Options
	// identity tells a restart of this replica from another of the same name.
	identity string
	loop     *control.Loop
	// purges holds the options of a purge service that is alone.
	purges purge.Options

	tried     chan struct{}
	markTried func()
	// session is nil while the replica is alone, and why then has the reason.
	session atomic.Pointer[session]
	why     atomic.Pointer[string]
}

// New returns a replica that is alone until Run has joined it to the others.
func New(o Options) *Replica {
	id, _ := o.Local.Get(localBucket, "identity") // without it, a restart waits for its old lease to end
	if id == nil {
		id = []byte(rand.Text())
		_ = o.Local.Apply(store.Change{Bucket: localBucket, Key: "identity", Value: id})
	}
	host, _ := os.Hostname() // with the path, it tells a copy of the state from the original
	r := &Replica{o: o, identity: fmt.Sprintf("%s %s %s", id, host, o.Local.Path()), tried: make(chan struct{})}
	r.markTried = sync.OnceFunc(func() { close(r.tried) })
	r.why.Store(new("it has not joined yet"))
	return r
}

// Attach gives the replica the parts that were made with it. It must come before Run.
func (r *Replica) Attach(loop *control.Loop, purges purge.Options) { r.loop, r.purges = loop, purges }

// fatal is a reason not to start.
type fatal struct{ error }

// Run keeps the replica joined whenever it can be, until ctx ends. It fails only if
// its first answer from etcd is that it must not join.
func (r *Replica) Run(ctx context.Context) error {
	for everJoined, first := false, true; ; first = false {
		joined, err := r.attend(ctx)
		if everJoined = everJoined || joined; ctx.Err() != nil {
			return nil //nolint:nilerr // a stop is no failure
		} else if errors.As(err, new(fatal)) && !everJoined {
			return err
		}
		if r.why.Store(new(err.Error())); joined || first {
			r.o.Log.Error("replica is alone: it serves from its last shared state and its own probes", "reason", err)
		}
		if joined {
			_ = r.loop.Leave(ctx) // it fails only as we stop
		}
		r.markTried()
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(retryGap):
		}
	}
}

// Name completes control.Peers.
func (r *Replica) Name() string { return r.o.Name }

// Tried completes control.Peers.
func (r *Replica) Tried() <-chan struct{} { return r.tried }

// Tell completes control.Peers.
func (r *Replica) Tell(changes ...store.Change) {
	if s := r.session.Load(); s != nil {
		s.outbox.add(changes...)
	}
}

// Apply completes control.Peers.
func (r *Replica) Apply(changes ...store.Change) error {
	s := r.session.Load()
	if s == nil {
		return control.ErrAlone
	}
	if err := s.apply(s.shared, changes...); err != nil {
		return fmt.Errorf("%w (%w)", control.ErrAlone, err)
	}
	return nil
}
