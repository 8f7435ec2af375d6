package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"ringkeeper/internal/control"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

const (
	// maxInbox bounds the requests that wait for the leader.
	maxInbox = 2000
	// replyGrace is how long the leader's answer may take beyond what it was told to wait.
	replyGrace = 750 * time.Millisecond
)

// request is a call on the leader's purge service. It stays in etcd until some leader has
// answered it, whatever becomes of the replica that made it.
type request struct {
	From string `json:"from"`
	ID   string `json:"id"`
	// Purge is the ID of the one to submit, with Order, or else to wait for.
	Purge   string            `json:"purge,omitempty"`
	Order   *purge.Order      `json:"order,omitempty"`
	Caller  netip.Addr        `json:"caller"`
	Wait    time.Duration     `json:"wait,omitempty"`
	Forgive []topology.Ref    `json:"forgive,omitempty"`
	Adopt   *purge.Arrears    `json:"adopt,omitempty"`
	Resume  *purge.Unfinished `json:"resume,omitempty"`
}

type replyKey struct {
	To string `json:"to"`
	ID string `json:"id"`
}

type reply struct {
	Status  purge.Status   `json:"status"`
	Refusal *purge.Refusal `json:"refusal,omitempty"`
}

var (
	errNoReply  = errors.New("the replica that leads has not answered yet; the request stands")
	errTooLarge = &purge.Refusal{Flaw: purge.TooLarge, Message: "this is more than etcd takes at once; split it into several calls"}
)

// ask stores a request, and waits for the answer. With errNoReply it has been stored.
func (r *Replica) ask(ctx context.Context, q request, patience time.Duration) (purge.Status, error) {
	s := r.session.Load()
	if s == nil {
		return purge.Status{}, control.ErrAlone
	}
	q.From, q.ID = r.o.Name, rand.Text()
	asked, m := store.Put(inboxBucket, q.ID, pack(q)), &s.mirror
	if len(asked.Value) > store.MaxEtcdValue {
		return purge.Status{}, errTooLarge
	}
	m.mu.Lock()
	m.replies[q.ID] = nil
	waiting := len(m.inbox)
	m.mu.Unlock()
	defer func() { m.mu.Lock(); delete(m.replies, q.ID); m.mu.Unlock() }()
	if waiting >= maxInbox {
		return purge.Status{}, &purge.Refusal{Flaw: purge.Full, Message: fmt.Sprintf("%d calls wait for the replica that leads; try again shortly", waiting)}
	}
	if err := s.shared.Apply(asked); err != nil {
		return purge.Status{}, fmt.Errorf("%w (%w)", control.ErrAlone, err)
	}

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	var answer *reply
	if m.until(ctx, func() bool { answer = m.replies[q.ID]; return answer != nil }) != nil {
		return purge.Status{}, errNoReply
	} else if answer.Refusal != nil {
		return purge.Status{}, answer.Refusal
	}
	return answer.Status, nil
}

func (s *session) takeReplyLocked(r row) {
	key, answer, err := store.Decode[replyKey, reply](r.Change)
	if err != nil || answer == nil || key.To != s.o.Name {
		return
	}
	if _, awaited := s.mirror.replies[key.ID]; awaited {
		s.mirror.replies[key.ID] = answer
	}
	s.outbox.add(store.Change{Bucket: r.Bucket, Key: r.Key})
}

// unheard is the status of a purge of which no leader has spoken.
func unheard(id string) purge.Status { return purge.Status{ID: id, Members: []purge.MemberStatus{}} }

// Submit takes a purge, and returns its ID once etcd has it.
func (r *Replica) Submit(ctx context.Context, o purge.Order, caller netip.Addr) (string, error) {
	if err := purge.Check(o, r.purges.Served); err != nil {
		return "", err
	}
	if left := r.Summary(); left.Pending >= purge.MaxPending {
		return "", purge.ErrFull
	}
	id := purge.NewID()
	if _, err := r.ask(ctx, request{Purge: id, Order: &o, Caller: caller}, replyGrace); err != nil && !errors.Is(err, errNoReply) {
		return "", err
	}
	return id, nil
}

// Await returns a purge's status once it is done, or about when ctx's deadline comes.
func (r *Replica) Await(ctx context.Context, id string) (purge.Status, error) {
	deadline, _ := ctx.Deadline()
	wait := max(0, time.Until(deadline))
	// The answer to a wait that has run out comes just after the deadline.
	graced, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(replyGrace, cancel) })()
	status, err := r.ask(graced, request{Purge: id, Wait: wait}, wait+replyGrace)
	if errors.Is(err, errNoReply) {
		return unheard(id), nil
	}
	return status, err
}

// Forgive drops all that some members owe.
func (r *Replica) Forgive(ctx context.Context, members []topology.Ref) error {
	_, err := r.ask(ctx, request{Forgive: members}, 3*leaseTTL)
	return err
}

// Summary returns what the leader last said is outstanding.
func (r *Replica) Summary() purge.Summary {
	if s := r.session.Load(); s != nil {
		s.mirror.mu.Lock()
		defer s.mirror.mu.Unlock()
		if told := s.mirror.reports[s.mirror.leaderLocked()].Purges; told != nil {
			return *told
		}
	}
	return purge.Summary{Debts: map[string]map[string]int{}}
}
