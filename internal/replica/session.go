package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/control"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
)

// The buckets that replicas keep for each other, beside those of the loop. Their keys
// and values are part of store.Format.
const (
	// nameBucket maps a name to the identity of the replica that has it.
	nameBucket = "replicas"
	// The replica whose row in candidateBucket is the oldest is the leader.
	candidateBucket = "candidates"
	reportBucket    = "reports"
	loadBucket      = "loads"
	// A write to markBucket makes sure that a transaction comes back by the watch.
	markBucket = "marks"
	// inboxBucket has requests for the leader, and replyBucket its answers.
	inboxBucket, replyBucket = "inbox", "replies"
)

var leased = []string{nameBucket, candidateBucket, reportBucket, loadBucket, markBucket, replyBucket, control.OpinionBucket, control.FileBucket}

// session is one stay in etcd, under one lease. Any trouble ends it: the next reads
// everything afresh, and so needs no history.
type session struct {
	*Replica
	ctx   context.Context
	links *links
	lease clientv3.LeaseID
	// shared is what every replica watches, and ledger what only the leader reads.
	shared, ledger store.Etcd
	mirror         mirror
	outbox         outbox
	// service is nil unless this replica leads.
	service atomic.Pointer[purge.Service]
	// toldLoad is guarded by the mirror's lock.
	toldLoad map[string]int
}

// attend runs one session, and returns why it ended.
func (r *Replica) attend(ctx context.Context) (joined bool, err error) {
	config, err := r.o.Dial()
	if err != nil {
		return false, fatal{err}
	}
	links := &links{}
	defer func() { err = links.explain(err, config.Endpoints, r.o.Prefix) }()
	client, err := links.connect(ctx, config)
	if err != nil {
		return false, err
	}
	defer client.Close()

	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	s := &session{Replica: r, ctx: ctx, links: links, mirror: newMirror(), outbox: outbox{filled: make(chan struct{}, 1)}}
	s.shared = store.Etcd{Client: client, Prefix: r.o.Prefix + "/shared", Context: ctx, Lease: s.leaseOf}
	s.ledger = store.Etcd{Client: client, Prefix: r.o.Prefix + "/ledger", Context: ctx}
	defer s.revoke()
	installation, err := s.register()
	if err != nil {
		return false, err
	}
	moving, err := r.needsMove(installation)
	if err != nil {
		return false, err
	}

	defer r.session.Store(nil)
	group.Go(s.keepAlive)
	revision, err := s.join(moving)
	if err != nil {
		cancel()
		return true, errors.Join(err, group.Wait())
	}
	r.o.Log.Info("replica joined the others", "replica", r.o.Name)
	r.markTried()
	group.Go(func() error { return s.watch(revision) })
	group.Go(func() error { return s.outbox.run(ctx, s.shared) })
	group.Go(s.report)
	group.Go(s.stand)
	if moving {
		group.Go(func() error { return s.move(installation) })
	}
	return true, group.Wait()
}

func (s *session) leaseOf(c store.Change) clientv3.LeaseID {
	if slices.Contains(leased, c.Bucket) {
		return s.lease
	}
	return clientv3.NoLease
}

// register checks the format, and takes the replica's name under a new lease.
func (s *session) register() (installation string, err error) {
	meta := s.shared
	meta.Prefix = s.o.Prefix
	if installation, err = meta.Stamp(); errors.Is(err, store.ErrFormat) {
		return "", fatal{fmt.Errorf("etcd, under %s: %w", s.o.Prefix, err)}
	} else if err != nil {
		return "", err
	}
	claim, client := store.Put(nameBucket, s.o.Name, &s.identity), s.shared.Client
	key := s.shared.Key(claim.Bucket, claim.Key)
	ctx, cancel := context.WithTimeout(s.ctx, 3*leaseTTL)
	defer cancel()
	if err := s.awaitName(ctx, key, claim.Value); err != nil {
		return "", err
	}
	granted, err := client.Grant(ctx, int64(leaseTTL.Seconds()))
	if err != nil {
		return "", fmt.Errorf("etcd: %w", err)
	}
	s.lease = granted.ID
	ifFree := s.shared
	ifFree.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)}
	return installation, ifFree.Apply(claim)
}

// awaitName returns once a name is free. If an earlier run of this replica holds it, that
// is at once. Any other holder may be a dead one, so it gets the time for its lease to end.
func (s *session) awaitName(ctx context.Context, key string, ours []byte) error {
	for patience := time.Now().Add(leaseTTL + 3*time.Second); ; {
		held, err := s.shared.Client.Get(ctx, key)
		switch {
		case err != nil:
			return fmt.Errorf("etcd: %w", err)
		case len(held.Kvs) == 0:
			return nil
		case bytes.Equal(held.Kvs[0].Value, ours):
			_, _ = s.shared.Client.Revoke(ctx, clientv3.LeaseID(held.Kvs[0].Lease)) // the next look tells
		case time.Now().After(patience):
			return fatal{fmt.Errorf("a replica named %q is running already; give this one its own --replica", s.o.Name)}
		default:
			time.Sleep(retryGap / 2)
		}
	}
}

// revoke lets the others know at once that this replica has gone.
func (s *session) revoke() {
	if s.lease != clientv3.NoLease {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), time.Second)
		defer cancel()
		_, _ = s.shared.Client.Revoke(ctx, s.lease) // otherwise it runs out
	}
}

// keepAlive gives up before the lease can have ended, so that the others never go on
// without a replica that believes itself among them.
func (s *session) keepAlive() error {
	for renewed := time.Now(); ; {
		ctx, cancel := context.WithTimeout(s.ctx, time.Second)
		asked := time.Now()
		_, err := s.shared.Client.KeepAliveOnce(ctx, s.lease)
		cancel()
		switch {
		case err == nil:
			renewed = asked
		case errors.Is(err, rpctypes.ErrLeaseNotFound), time.Since(renewed) > leaseTTL-1500*time.Millisecond:
			return fmt.Errorf("etcd does not renew its lease: %w", err)
		case time.Since(asked) >= time.Second:
			s.links.cut()
		}
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-time.After(time.Until(asked.Add(retryGap))):
		}
	}
}

// join gives the loop all that is shared, and returns the revision that it is from.
func (s *session) join(moving bool) (int64, error) {
	ctx, cancel := context.WithTimeout(s.ctx, 3*leaseTTL)
	defer cancel()
	all, err := s.shared.Client.Get(ctx, s.shared.Prefix+"/", clientv3.WithPrefix())
	if err != nil {
		return 0, fmt.Errorf("etcd: %w", err)
	}
	rows := make([]row, len(all.Kvs))
	for i, kv := range all.Kvs {
		rows[i] = row{s.shared.Row(kv), kv.ModRevision}
	}
	s.session.Store(s)
	if err := s.loop.Join(ctx, forLoop(rows), moving); err != nil {
		return 0, err
	}
	s.take(rows, all.Header.Revision)
	return all.Header.Revision, nil
}

// watch passes on every change after a revision.
func (s *session) watch(after int64) (err error) {
	for {
		// Another node may have a leader. If none has, the lease runs out.
		if after, err = s.watchOnce(after); !errors.Is(err, rpctypes.ErrNoLeader) {
			return err
		}
		time.Sleep(retryGap / 5)
	}
}

// watchOnce gives changes first to the loop, and then to the mirror. It returns how far it came.
func (s *session) watchOnce(after int64) (int64, error) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	for batch := range s.shared.Client.Watch(ctx, s.shared.Prefix+"/", clientv3.WithPrefix(), clientv3.WithRev(after+1), clientv3.WithFragment()) {
		if err := batch.Err(); err != nil {
			return after, fmt.Errorf("etcd: %w", err)
		}
		var rows []row
		for _, event := range batch.Events {
			r := row{s.shared.Row(event.Kv), event.Kv.ModRevision}
			if after = r.revision; event.Type == clientv3.EventTypeDelete {
				r.Value = nil
			}
			rows = append(rows, r)
		}
		if changes := forLoop(rows); len(changes) > 0 {
			if err := s.loop.Absorb(s.ctx, changes); err != nil {
				return after, err
			}
		}
		s.take(rows, after)
	}
	return after, errors.New("etcd has ended the watch")
}

// apply stores changes, and returns once they have come back by the watch.
func (s *session) apply(kv store.Etcd, changes ...store.Change) error {
	revision, err := kv.Commit(append(slices.Clip(changes), store.Put(markBucket, s.o.Name, new(true)))...)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(kv.Context, 3*leaseTTL)
	defer cancel()
	return s.mirror.until(ctx, func() bool { return s.mirror.revision >= revision })
}
