package session

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/store"
)

// Term is one period as leader. Its writes are fenced: once the candidacy that won it is gone
// or has been replaced, they fail with store.ErrFenced.
type Term struct {
	// Shared is the state that every replica watches, and Ledger the state that only the leader reads.
	Shared, Ledger store.Etcd

	session *Session
	ctx     context.Context
	cancel  context.CancelFunc
}

// Campaign puts the replica last among the candidates, and returns once it is the first, which
// is the leader. A leader hands over by ending its term and calling Campaign again.
//
// concurrency.Election is not used, because replicas are upgraded one at a time and all releases
// must agree on the leader. It keys candidates by lease ID and ranks them by create revision. The
// stored format keys them by name and ranks them by mod revision, so the two would each elect a
// leader of their own. It also needs a concurrency.Session, which keepAlive rules out.
func (s *Session) Campaign() (*Term, error) {
	candidacy := store.Put(candidateBucket, s.config.Name, new(true))
	if err := s.ApplyAndSync(candidacy); err != nil {
		return nil, err
	}
	var revision int64
	err := s.Until(s.ctx, func() bool {
		var leader string
		leader, revision = s.view.leader()
		return leader == s.config.Name
	})
	if err != nil {
		return nil, err
	}

	key := s.shared.Key(candidacy.Bucket, candidacy.Key)
	fence := []clientv3.Cmp{clientv3.Compare(clientv3.ModRevision(key), "=", revision)}
	ctx, cancel := context.WithCancel(s.ctx)
	return &Term{
		Shared:  store.Etcd{Client: s.client, Prefix: s.shared.Prefix, Context: ctx, Guard: fence, Lease: s.leaseFor},
		Ledger:  store.Etcd{Client: s.client, Prefix: s.config.Prefix + "/ledger", Context: ctx, Guard: fence},
		session: s,
		ctx:     ctx,
		cancel:  cancel,
	}, nil
}

// Leader returns the name of the replica that leads, or "" if there is no candidate.
func (s *Session) Leader() string {
	name, _ := s.view.leader()
	return name
}

// Context ends with the term, or with the session.
func (t *Term) Context() context.Context { return t.ctx }

// End cancels the term's calls. No other replica leads until this one campaigns again or its session ends.
func (t *Term) End() { t.cancel() }

// ApplyAndSync is Session.ApplyAndSync with the term's fence.
func (t *Term) ApplyAndSync(changes ...store.Change) error {
	return t.session.applyAndSync(t.Shared, changes...)
}
