package forward

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

const (
	// maxInbox bounds the requests that wait for a purge and, separately, all the others.
	maxInbox = 2000
	// maxWait is the longest wait that one request asks for, and so the longest that a
	// replica which has died keeps a place in the inbox.
	maxWait = 30 * time.Second
	// listTimeout is how long a list may take to arrive.
	listTimeout = 5 * time.Second
	// replyGrace is how long a reply may take beyond the wait that the request asked for.
	replyGrace = 750 * time.Millisecond
	// importTimeout is long, since there may be no leader until some replica is ready.
	importTimeout = time.Hour
)

var (
	// errNoReply means that the request is stored, and will be carried out if it changes anything.
	errNoReply   = errors.New("the replica that leads has not answered yet; the request stays queued")
	errNoList    = &purge.Refusal{Kind: purge.Unavailable, Message: "the replica that leads has not answered; try again shortly"}
	errInboxFull = &purge.Refusal{
		Kind:    purge.Full,
		Message: fmt.Sprintf("%d calls wait for the replica that leads; try again shortly", maxInbox),
	}
	errTooLarge = &purge.Refusal{
		Kind:    purge.TooLarge,
		Message: "this is more than etcd takes at once; split it into several calls",
	}
)

// WriteError is etcd's failure to store a request.
type WriteError struct{ Err error }

func (e WriteError) Error() string { return e.Err.Error() }
func (e WriteError) Unwrap() error { return e.Err }

// Queue is one session's access to the inbox: it makes calls, and in Lead answers them. It is
// safe for concurrent use.
type Queue struct {
	session *session.Session
	// service is set by Lead, and is nil while this replica does not lead.
	service atomic.Pointer[purge.Service]

	mu sync.Mutex // guards the fields below
	// inbox mirrors InboxBucket, by stored key.
	inbox map[string]session.Row
	// waits has the keys of those of its requests that wait for a purge.
	waits map[string]bool
	// replies has an entry for each call that waits, by ID. It is nil until the reply arrives.
	replies map[string]*reply
}

// NewQueue returns the queue of a session. Update must be given all the rows that the session follows.
func NewQueue(s *session.Session) *Queue {
	return &Queue{session: s, inbox: map[string]session.Row{}, waits: map[string]bool{}, replies: map[string]*reply{}}
}

// Update takes the rows of this package's buckets, and ignores the rest.
func (q *Queue) Update(rows []session.Row) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range rows {
		switch {
		case r.Bucket == InboxBucket && r.Value == nil:
			delete(q.inbox, r.Key)
			delete(q.waits, r.Key)
		case r.Bucket == InboxBucket:
			q.inbox[r.Key] = r
			if strings.Contains(r.Key, waitPrefix) {
				q.waits[r.Key] = true
			}
		case r.Bucket == ReplyBucket:
			q.takeReplyLocked(r)
		}
	}
}

// takeReplyLocked passes a reply for this replica to its caller, if that still waits, and deletes it from etcd.
func (q *Queue) takeReplyLocked(r session.Row) {
	key, answer, err := store.Decode[replyKey, reply](r.Change)
	if err != nil || answer == nil || key.To != q.session.Name() {
		return
	}
	if _, awaited := q.replies[key.ID]; awaited {
		q.replies[key.ID] = answer
	}
	q.session.Enqueue(store.Change{Bucket: r.Bucket, Key: r.Key})
}

// Submit returns the ID of a new purge once etcd has it, even if no leader has answered.
func (q *Queue) Submit(ctx context.Context, o purge.Request, caller netip.Addr) (string, error) {
	id := purge.NewID()
	_, err := q.call(ctx, request{Purge: id, Order: &o, Caller: caller}, replyGrace)
	if err != nil && !errors.Is(err, errNoReply) {
		return "", err
	}
	return id, nil
}

// Await returns a purge's status once it has ended, or shortly after ctx does. If the leader
// cannot be asked in that time, the status has little but the ID: the purge is still accepted.
func (q *Queue) Await(ctx context.Context, id string) (purge.Status, error) {
	deadline, _ := ctx.Deadline()

	// The leader answers a wait that runs out at the deadline, so the call must outlast ctx.
	extended, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	detach := context.AfterFunc(ctx, func() { time.AfterFunc(replyGrace, cancel) })
	defer detach()

	status := notStarted(id)
	for {
		wait := min(max(0, time.Until(deadline)), maxWait)
		answer, err := q.call(extended, request{Purge: id, Wait: wait}, wait+replyGrace)
		switch {
		case err == nil:
			status = answer.Status
		case !errors.Is(err, errNoReply) && !errors.Is(err, errInboxFull):
			return purge.Status{}, err
		}
		if status.Ended() || !time.Now().Before(deadline) {
			return status, nil
		}
		select {
		case <-time.After(retryDelay):
		case <-ctx.Done():
			return status, nil
		case <-q.session.Context().Done():
			return status, nil
		}
	}
}

// List returns the leader's purges that are pending or still owed, and recent failures.
func (q *Queue) List(ctx context.Context) ([]purge.Status, error) {
	if service := q.service.Load(); service != nil {
		return service.List(ctx)
	}
	answer, err := q.call(ctx, request{List: true}, listTimeout)
	if errors.Is(err, errNoReply) {
		return nil, errNoList
	}
	return append([]purge.Status{}, answer.Purges...), err
}

// Cancel has the leader withdraw a purge.
func (q *Queue) Cancel(ctx context.Context, id string) (purge.Status, error) {
	answer, err := q.call(ctx, request{Cancel: id}, session.SlowCallTimeout)
	if errors.Is(err, errNoReply) {
		return purge.Status{}, asRefusal(err)
	}
	return answer.Status, err
}

// Forgive drops all that some members owe.
func (q *Queue) Forgive(ctx context.Context, members []topology.Ref) error {
	_, err := q.call(ctx, request{Forgive: members}, session.SlowCallTimeout)
	return err
}

// Adopt adds to what a member owes. If the list is too large for etcd, the member is held until it is emptied.
func (q *Queue) Adopt(ctx context.Context, owed purge.MemberDebts) error {
	_, err := q.call(ctx, request{Adopt: &owed}, importTimeout)
	if errors.Is(err, errTooLarge) {
		_, err = q.call(ctx, request{Adopt: new(owed.Overflow())}, importTimeout)
	}
	return err
}

// Resume has the leader finish a purge from another store. It reports false if that is too large for etcd.
func (q *Queue) Resume(ctx context.Context, unfinished purge.PendingPurge) (bool, error) {
	_, err := q.call(ctx, request{Resume: &unfinished}, importTimeout)
	if errors.Is(err, errTooLarge) {
		return false, nil
	}
	return err == nil, err
}

// call stores a request, and waits for the reply.
func (q *Queue) call(ctx context.Context, req request, timeout time.Duration) (reply, error) {
	req.From = q.session.Name()
	req.ID = rand.Text()
	if req.readOnly() && !req.List {
		req.ID = waitPrefix + req.ID
	}
	change := store.PutCompressed(InboxBucket, req.ID, req)
	if len(change.Value) > store.MaxEtcdValue {
		return reply{}, errTooLarge
	}
	if err := q.expectReply(req.ID); err != nil {
		return reply{}, err
	}
	defer q.forgetReply(req.ID)
	if err := q.session.Apply(change); err != nil {
		return reply{}, WriteError{err}
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	detach := context.AfterFunc(q.session.Context(), cancel)
	defer detach()
	if err := q.session.Until(ctx, func() bool { return q.replyTo(req.ID) != nil }); err != nil {
		if req.readOnly() {
			q.session.Enqueue(store.Change{Bucket: change.Bucket, Key: change.Key})
		}
		return reply{}, errNoReply
	}
	answer := q.replyTo(req.ID)
	if answer.Refusal != nil {
		return reply{}, answer.Refusal
	}
	return *answer, nil
}

// expectReply registers a call, unless the inbox is full.
func (q *Queue) expectReply(id string) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := len(q.inbox) - len(q.waits)
	if strings.HasPrefix(id, waitPrefix) {
		taken = len(q.waits)
	}
	if taken >= maxInbox {
		return errInboxFull
	}
	q.replies[id] = nil
	return nil
}

func (q *Queue) replyTo(id string) *reply {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.replies[id]
}

func (q *Queue) forgetReply(id string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.replies, id)
}

// requestsAfter returns the unanswered requests that were stored after a revision, oldest first.
func (q *Queue) requestsAfter(revision int64) []session.Row {
	q.mu.Lock()
	defer q.mu.Unlock()
	var rows []session.Row
	for _, r := range q.inbox {
		if r.Revision > revision {
			rows = append(rows, r)
		}
	}
	slices.SortFunc(rows, func(a, b session.Row) int { return cmp.Compare(a.Revision, b.Revision) })
	return rows
}
