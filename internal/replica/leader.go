package replica

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// stalled is how long a leader tries a healthy member that does not answer before it hands
// over, in case the fault is in its own network.
const stalled = 15 * time.Second

// stand keeps the replica a candidate, and leads whenever it is the oldest.
func (s *session) stand() error {
	for !s.loop.State().Ready() {
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-time.After(reportGap):
		}
	}
	for {
		candidacy := store.Put(candidateBucket, s.o.Name, new(true))
		if err := s.apply(s.shared, candidacy); err != nil {
			return err
		}
		var since int64
		if err := s.mirror.until(s.ctx, func() bool {
			since = s.mirror.candidates[s.o.Name]
			return s.mirror.leaderLocked() == s.o.Name
		}); err != nil {
			return err
		}
		if err := s.lead(clientv3.Compare(clientv3.ModRevision(s.shared.Key(candidacy.Bucket, candidacy.Key)), "=", since)); err != nil {
			return err
		}
	}
}

// term is one spell as leader. Its writes are fenced: once another leads, etcd refuses them.
type term struct {
	*session
	ctx            context.Context
	shared, ledger store.Etcd
	service        *purge.Service
	work           sync.WaitGroup
	// accepting holds, for each purge that is being submitted, a channel that is closed after.
	accepting sync.Map
}

// lead runs the purge service until the session ends, or another should try.
func (s *session) lead(fence clientv3.Cmp) (err error) {
	ctx, cancel := context.WithCancel(s.ctx)
	t := &term{session: s, ctx: ctx, shared: s.shared, ledger: s.ledger}
	defer t.work.Wait()
	defer cancel()
	for _, kv := range []*store.Etcd{&t.shared, &t.ledger} {
		kv.Context, kv.Guard = ctx, []clientv3.Cmp{fence}
	}
	o := s.purges
	o.Elsewhere = s.elsewhere
	o.Store, o.Shunned, o.Apply = t, s.shunned, func(context.Context, []store.Change) error { return nil } // Apply has seen to that
	if t.service, err = purge.New(o); err != nil {
		return err
	}
	s.o.Log.Info("replica leads, and sends the purges", "replica", s.o.Name)
	s.service.Store(t.service)
	defer s.service.Store(nil)
	t.work.Go(func() { t.service.Run(ctx) })
	t.work.Go(t.answerInbox)

	for reached := time.Now(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Second):
		}
		if !t.service.Summary().Unreached {
			reached = time.Now()
		} else if others, _ := s.others(); len(others) > 0 && time.Since(reached) > stalled {
			s.o.Log.Warn("replica hands the purges over, as a healthy member does not answer it", "replica", s.o.Name)
			return nil
		}
	}
}

// List completes store.KV.
func (t *term) List(bucket string) (map[string][]byte, error) {
	if bucket == topology.HoldBucket {
		return t.shared.List(bucket)
	}
	return t.ledger.List(bucket)
}

// Apply completes store.KV. Holds, which come last, are for all replicas.
func (t *term) Apply(changes ...store.Change) error {
	holds := slices.IndexFunc(changes, func(c store.Change) bool { return c.Bucket == topology.HoldBucket })
	if holds < 0 {
		return t.ledger.Apply(changes...)
	}
	if err := t.ledger.Apply(changes[:holds]...); err != nil {
		return err
	}
	return t.apply(t.shared, changes[holds:]...)
}

// answerInbox takes up each request once, oldest first.
func (t *term) answerInbox() {
	for seen := int64(0); ; {
		var fresh []row
		if t.mirror.until(t.ctx, func() bool {
			fresh = slices.DeleteFunc(slices.Collect(maps.Values(t.mirror.inbox)), func(r row) bool { return r.revision <= seen })
			return len(fresh) > 0
		}) != nil {
			return
		}
		slices.SortFunc(fresh, func(a, b row) int { return int(a.revision - b.revision) })
		for _, r := range fresh {
			seen = r.revision
			var q request
			if _, packed, err := store.Decode[string, []byte](r.Change); err != nil || unpack(*packed, &q) != nil {
				continue // a newer replica may know what it is
			}
			accepted := make(chan struct{})
			if q.Order != nil {
				t.accepting.Store(q.Purge, accepted)
			}
			t.work.Go(func() {
				answer := t.answer(q)
				if close(accepted); q.Order != nil {
					t.accepting.Delete(q.Purge)
				}
				done := []store.Change{{Bucket: r.Bucket, Key: r.Key}, store.Put(replyBucket, replyKey{q.From, q.ID}, &answer)}
				for t.ctx.Err() == nil && t.shared.Apply(done...) != nil { // the next leader answers what this one could not
					time.Sleep(retryGap)
				}
			})
		}
	}
}

func (t *term) answer(q request) (r reply) {
	var err error
	switch {
	case q.Order != nil:
		err = t.submit(q)
	case q.Forgive != nil:
		err = t.service.Forgive(t.ctx, q.Forgive)
	case q.Adopt != nil:
		err = t.service.Adopt(t.ctx, *q.Adopt)
	case q.Resume != nil:
		err = t.service.Resume(t.ctx, *q.Resume)
	default:
		r.Status, err = t.await(q)
	}
	if !errors.As(err, &r.Refusal) && err != nil {
		r.Refusal = &purge.Refusal{Flaw: purge.Unavailable, Message: err.Error()}
	}
	return r
}

// submit keeps trying where waiting can help: the caller may already have been told that it is accepted.
func (t *term) submit(q request) error {
	for {
		err := t.service.SubmitAs(t.ctx, q.Purge, *q.Order, q.Caller)
		refusal, _ := errors.AsType[*purge.Refusal](err)
		if err == nil || t.ctx.Err() != nil {
			return err
		} else if refusal == nil || refusal.Flaw != purge.Full && refusal.Flaw != purge.Unavailable {
			t.o.Log.Error("purge from another replica refused; do their files differ?", "id", q.Purge, "replica", q.From, "error", err)
			return err
		}
		time.Sleep(retryGap)
	}
}

func (t *term) await(q request) (purge.Status, error) {
	ctx, cancel := context.WithTimeout(t.ctx, q.Wait)
	defer cancel()
	if accepted, found := t.accepting.Load(q.Purge); found {
		select {
		case <-accepted.(chan struct{}):
		case <-ctx.Done():
			return unheard(q.Purge), nil
		}
	}
	return t.service.Await(ctx, q.Purge)
}
