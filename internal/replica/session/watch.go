package session

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/store"
)

// Row is a change to a shared key, with the etcd revision that made it.
type Row struct {
	store.Change
	Revision int64
}

// Handler takes shared rows, apart from those of this package. Calls never overlap.
type Handler func(ctx context.Context, rows []Row) error

// Follow passes all that is shared to load. It then returns, and in the background passes every
// later change to update, in order, and stores what Enqueue is given. An error from update ends
// the session.
func (s *Session) Follow(load, update Handler) error {
	ctx, cancel := context.WithTimeout(s.ctx, SlowCallTimeout)
	defer cancel()
	all, err := s.client.Get(ctx, s.shared.Prefix+"/", clientv3.WithPrefix())
	if err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	rows := make([]Row, len(all.Kvs))
	for i, kv := range all.Kvs {
		rows[i] = Row{s.shared.Row(kv), kv.ModRevision}
	}
	if err := s.deliver(ctx, load, rows, all.Header.Revision); err != nil {
		return err
	}
	s.Go(func() error { return s.watch(all.Header.Revision, update) })
	s.Go(func() error { return s.outbox.run(s.ctx, s.shared) })
	return nil
}

// Until waits for a condition. It tests that at once, and again after each batch of changes has been handled.
func (s *Session) Until(ctx context.Context, condition func() bool) error {
	for {
		changed := s.view.nextChange() // taken first, so that no change is missed
		if condition() {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		}
	}
}

// Live returns the names of the live replicas, this one included, in order.
func (s *Session) Live() []string { return s.view.live() }

// deliver advances the view only after the handler returns, so whoever waits for a revision sees its effects.
func (s *Session) deliver(ctx context.Context, handle Handler, rows []Row, revision int64) error {
	isOwn := func(r Row) bool { return slices.Contains(ownBuckets, r.Bucket) }
	if err := handle(ctx, slices.DeleteFunc(slices.Clone(rows), isOwn)); err != nil {
		return err
	}
	s.view.advance(rows, revision)
	return nil
}

// watch delivers every change after a revision.
func (s *Session) watch(after int64, handle Handler) error {
	for {
		reached, err := s.watchOnce(after, handle)
		if !errors.Is(err, rpctypes.ErrNoLeader) {
			return err
		}
		// Another etcd node may have a leader. If none has, keepAlive ends the session.
		after = reached
		time.Sleep(retryDelay)
	}
}

// watchOnce runs one watch until it fails, and returns the last revision that it saw.
func (s *Session) watchOnce(after int64, handle Handler) (int64, error) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	options := []clientv3.OpOption{clientv3.WithPrefix(), clientv3.WithRev(after + 1), clientv3.WithFragment()}
	for batch := range s.client.Watch(ctx, s.shared.Prefix+"/", options...) {
		if err := batch.Err(); err != nil {
			return after, fmt.Errorf("etcd: %w", err)
		}
		rows := make([]Row, len(batch.Events))
		for i, event := range batch.Events {
			rows[i] = Row{s.shared.Row(event.Kv), event.Kv.ModRevision}
			if event.Type == clientv3.EventTypeDelete {
				rows[i].Value = nil
			}
			after = rows[i].Revision
		}
		if err := s.deliver(s.ctx, handle, rows, after); err != nil {
			return after, err
		}
	}
	return after, errors.New("etcd has ended the watch")
}
