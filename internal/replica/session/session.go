// Package session keeps a replica registered in etcd. A session holds the replica's name under
// a lease, follows the shared keys by a watch, and takes part in the election of one leader.
// Any failure ends it. The next session reads everything afresh, so none depends on history.
//
// Under the configured prefix, shared/ holds what every replica watches, ledger/ what only the
// leader reads, bookmarks/ how far each replica has come, and meta/ the format. The keys
// and values are part of store.Format.
package session

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/store"
)

const (
	// LeaseTTL is how long a dead replica still counts as live.
	LeaseTTL = 5 * time.Second
	// SlowCallTimeout bounds a step that may have to wait for a dead replica's lease to expire.
	SlowCallTimeout = 3 * LeaseTTL
	// retryDelay is the pause before a call is repeated while etcd elects its own leader.
	retryDelay = 100 * time.Millisecond
)

// The shared buckets that this package owns. Each is keyed by replica name, and is leased.
const (
	// nameBucket holds the identity of the replica that has each name.
	nameBucket = "replicas"
	// candidateBucket holds a row for each replica that is ready to lead.
	candidateBucket = "candidates"
	// markBucket is written so that a transaction causes a watch event even if the rest of it does not.
	markBucket = "marks"
)

var ownBuckets = []string{nameBucket, candidateBucket, markBucket}

// Config says where to open a session, and for whom.
type Config struct {
	Etcd      clientv3.Config
	NewClient NewClient
	Prefix    string
	// Name is unique among the live replicas.
	Name string
	// Identity tells a restart of this replica from another replica that was given the same name.
	Identity string
	// Leased lists the shared buckets in which this session's rows are deleted when it ends.
	Leased []string
}

// FatalError is a reason not to join that trying again does not cure.
type FatalError struct{ Err error }

func (e FatalError) Error() string { return e.Err.Error() }

// Session is one registration in etcd, under one lease. It is safe for concurrent use: its own
// fields are atomic, or constant once Open returns, and the dialer, view and outbox guard their own state.
type Session struct {
	config       Config
	installation string
	dialer       *dialer
	client       *clientv3.Client
	lease        clientv3.LeaseID
	root, shared store.Etcd
	// format is the stored format, as far as this session knows.
	format atomic.Int64
	// bookmarked is the revision of this session's last bookmark, or zero.
	bookmarked atomic.Int64

	ctx    context.Context
	cancel context.CancelFunc
	tasks  *errgroup.Group

	view   *view
	outbox *outbox
}

// Open connects to etcd and registers the replica. The session lasts until ctx ends, the lease
// cannot be renewed, or a task fails. The caller must call Follow next, and Close in the end.
func Open(ctx context.Context, config Config) (*Session, error) {
	s := &Session{config: config, dialer: newDialer(), view: newView(), outbox: newOutbox()}
	client, err := s.dialer.connect(ctx, config.Etcd, config.NewClient)
	if err != nil {
		return nil, s.explain(err)
	}
	s.client = client
	ctx, s.cancel = context.WithCancel(clientv3.WithRequireLeader(ctx))
	s.tasks, s.ctx = errgroup.WithContext(ctx)
	s.root = store.Etcd{Client: client, Prefix: config.Prefix, Context: s.ctx}
	s.shared = store.Etcd{Client: client, Prefix: config.Prefix + "/shared", Context: s.ctx, Lease: s.leaseFor}

	if err := s.register(); err != nil {
		err = s.explain(err)
		s.Close()
		return nil, err
	}
	s.Go(s.keepAlive)
	s.Go(s.monitor)
	return s, nil
}

// register checks the stored format, and claims the replica's name.
func (s *Session) register() error {
	installation, format, err := s.root.Stamp()
	if errors.Is(err, store.ErrFormat) {
		return FatalError{fmt.Errorf("etcd, under %s: %w", s.config.Prefix, err)}
	}
	if err != nil {
		return err
	}
	s.installation = installation
	s.format.Store(int64(format))
	return s.claimName()
}

// Name returns the replica's name.
func (s *Session) Name() string { return s.config.Name }

// Installation returns an ID that stays the same for as long as the prefix exists in etcd.
func (s *Session) Installation() string { return s.installation }

// Outdated reports whether etcd may still have a format older than store.Format.
func (s *Session) Outdated() bool { return s.format.Load() < store.Format }

// MigrateFormat brings etcd to store.Format, after which older releases cannot join.
func (s *Session) MigrateFormat() error {
	if !s.Outdated() {
		return nil
	}
	if err := s.root.Migrate(int(s.format.Load())); err != nil {
		return err
	}
	s.format.Store(store.Format)
	return nil
}

// Context ends when the session does.
func (s *Session) Context() context.Context { return s.ctx }

// Go runs a task, which must return once Context ends. An error from it ends the session.
func (s *Session) Go(task func() error) { s.tasks.Go(task) }

// Wait returns why the session ended, once all its tasks have returned.
func (s *Session) Wait() error { return s.explain(s.tasks.Wait()) }

// Close ends the session, and revokes its lease so that the other replicas learn of that at once.
func (s *Session) Close() {
	s.cancel()
	_ = s.tasks.Wait() // Wait reports the cause
	s.revokeLease()
	s.client.Close()
}

// Apply stores shared changes, and returns once they are durable.
func (s *Session) Apply(changes ...store.Change) error { return s.shared.Apply(changes...) }

// ApplyAndSync stores shared changes, and returns once Follow has delivered them.
func (s *Session) ApplyAndSync(changes ...store.Change) error {
	return s.applyAndSync(s.shared, changes...)
}

// Enqueue stores shared changes soon and in order, unless the session ends first. It never blocks.
func (s *Session) Enqueue(changes ...store.Change) { s.outbox.add(changes...) }

func (s *Session) applyAndSync(kv store.Etcd, changes ...store.Change) error {
	mark := store.Put(markBucket, s.config.Name, new(true))
	revision, err := kv.Commit(append(slices.Clip(changes), mark)...)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(kv.Context, SlowCallTimeout)
	defer cancel()
	return s.Until(ctx, func() bool { return s.view.currentRevision() >= revision })
}

func (s *Session) leaseFor(c store.Change) clientv3.LeaseID {
	if slices.Contains(ownBuckets, c.Bucket) || slices.Contains(s.config.Leased, c.Bucket) {
		return s.lease
	}
	return clientv3.NoLease
}

func (s *Session) explain(err error) error {
	return s.dialer.explain(err, s.config.Etcd.Endpoints, s.config.Prefix)
}
