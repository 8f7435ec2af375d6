package forward

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

const (
	// handOverAfter is how long a leader tries a healthy member that does not answer before it
	// lets another replica lead, in case the fault is in its own network.
	handOverAfter = 15 * time.Second
	retryDelay    = 500 * time.Millisecond
)

// Lead campaigns until the session ends. During each term that it wins, it runs a purge service
// and answers the inbox. It replaces the Store and Apply of the options with the term's.
func (q *Queue) Lead(options purge.Options) error {
	for {
		term, err := q.session.Campaign()
		if err != nil {
			return err
		}
		if err := q.serve(term, options); err != nil {
			return err
		}
	}
}

// LeaderSummary returns what is outstanding if this replica leads, and otherwise nil.
func (q *Queue) LeaderSummary() *purge.Summary {
	service := q.service.Load()
	if service == nil {
		return nil
	}
	return new(service.Summary())
}

// leader answers the inbox during one term. Its only changing state is the three fields at the
// end, which are safe for concurrent use.
type leader struct {
	queue   *Queue
	term    *session.Term
	ctx     context.Context
	service *purge.Service
	log     *slog.Logger

	tasks sync.WaitGroup
	// firstTries counts the submissions that have yet to be tried once.
	firstTries sync.WaitGroup
	// submitting maps the ID of each purge that is being submitted to a channel that is closed afterwards.
	submitting sync.Map
}

// serve runs one term. It returns nil to hand over, and an error if the session must end.
func (q *Queue) serve(term *session.Term, options purge.Options) error {
	l := &leader{queue: q, term: term, ctx: term.Context(), log: options.Log}
	defer l.tasks.Wait()
	defer term.End()

	options.Store = termStore{term}
	// A hold reaches the control loop by the watch, which termStore.Apply waits for.
	options.Apply = func(context.Context, []store.Change) error { return nil }
	service, err := purge.New(options)
	if err != nil {
		return err
	}
	l.service = service
	l.log.Info("replica leads, and sends the purges", "replica", q.session.Name())
	q.service.Store(service)
	defer q.service.Store(nil)

	l.tasks.Go(func() { service.Run(l.ctx) })
	l.tasks.Go(l.readInbox)
	return l.awaitHandOver()
}

// awaitHandOver returns nil once another replica should try, or an error when the term ends.
func (l *leader) awaitHandOver() error {
	s := l.queue.session
	isOther := func(name string) bool { return name != s.Name() }
	lastReached := time.Now()
	for {
		select {
		case <-l.ctx.Done():
			return l.ctx.Err()
		case <-time.After(time.Second):
		}
		if !l.service.Summary().Unreachable {
			lastReached = time.Now()
		}
		if time.Since(lastReached) > handOverAfter && slices.ContainsFunc(s.Live(), isOther) {
			l.log.Warn("replica hands the purges over, as a healthy member does not answer it", "replica", s.Name())
			return nil
		}
	}
}

// readInbox starts to answer each request once, oldest first, until the term ends.
func (l *leader) readInbox() {
	var seen int64
	for {
		var rows []session.Row
		err := l.queue.session.Until(l.ctx, func() bool {
			rows = l.queue.requestsAfter(seen)
			return len(rows) > 0
		})
		if err != nil {
			return
		}
		for _, r := range rows {
			if l.ctx.Err() != nil {
				return
			}
			seen = r.Revision
			l.dispatch(r)
		}
	}
}

// dispatch has one request answered. A request that changes debts takes effect after all before
// it and before all after it, or a reset could erase the debt of a later purge. Its reply is
// stored in that order too, so that the next leader cannot repeat it after that purge.
//
// The others run in the background, so that submissions share writes. A submission is marked
// before dispatch returns, so that a later request to wait for that purge does not find it unknown.
func (l *leader) dispatch(r session.Row) {
	_, req, err := store.DecodeCompressed[string, request](r.Change)
	if err != nil {
		return // it stays in the inbox, since a newer release may understand it
	}
	key := replyKey{To: req.From, ID: req.ID}
	switch {
	case req.Order != nil:
		submitted := make(chan struct{})
		l.submitting.Store(req.Purge, submitted)
		l.firstTries.Add(1)
		l.tasks.Go(func() {
			err := l.submit(*req)
			close(submitted)
			l.submitting.Delete(req.Purge)
			l.storeReply(r, key, reply{Refusal: asRefusal(err)})
		})
	case req.changesDebts():
		// Retries are not waited for, since this request may be what makes room for them.
		l.firstTries.Wait()
		l.storeReply(r, key, l.answer(*req))
	default:
		l.tasks.Go(func() { l.storeReply(r, key, l.answer(*req)) })
	}
}

// storeReply replaces a request by its reply. If the term ends first, the next leader answers again.
func (l *leader) storeReply(r session.Row, key replyKey, answer reply) {
	answer = fitReply(answer)
	changes := []store.Change{{Bucket: r.Bucket, Key: r.Key}, store.Put(ReplyBucket, key, &answer)}
	for try := 0; l.ctx.Err() == nil; try++ {
		err := l.term.Shared.Apply(changes...)
		if err == nil {
			return
		}
		if try == 0 && l.ctx.Err() == nil {
			l.log.Error("etcd does not take the reply to a purge call; the leader keeps trying", "replica", key.To, "error", err)
			// This etcd may take less than the usual size, and a short reply is better than none.
			changes[1] = store.Put(ReplyBucket, key, new(answer.brief()))
		}
		time.Sleep(retryDelay)
	}
}

// answer carries out any request but a submission.
func (l *leader) answer(req request) reply {
	var answer reply
	var err error
	switch {
	case req.Forgive != nil:
		err = l.service.Forgive(l.ctx, req.Forgive)
	case req.Adopt != nil:
		err = l.service.ImportDebts(l.ctx, *req.Adopt)
	case req.Resume != nil:
		err = l.service.ImportPurge(l.ctx, *req.Resume)
	case req.Cancel != "":
		answer.Status, err = l.cancel(req.Cancel)
	case req.List:
		answer.Purges, err = l.service.List(l.ctx)
		answer.Purges = fitList(answer.Purges)
	default:
		answer.Status, err = l.await(req)
	}
	answer.Refusal = asRefusal(err)
	return answer
}

// cancel tells a purge that waits for room in the service from one that does not exist.
func (l *leader) cancel(id string) (purge.Status, error) {
	_, waiting := l.submitting.Load(id)
	status, err := l.service.Cancel(l.ctx, id)
	if err != nil && waiting {
		err = errors.New("the purge is queued behind too many others; cancel some of those first")
	}
	return status, err
}

// submit retries a temporary refusal, since the caller may already have been told that the purge is accepted.
func (l *leader) submit(req request) error {
	try := func() error { return l.service.SubmitAs(l.ctx, req.Purge, *req.Order, req.Caller) }
	err := try()
	l.firstTries.Done()
	for isTemporary(err) && l.ctx.Err() == nil {
		time.Sleep(retryDelay)
		err = try()
	}
	if err != nil && l.ctx.Err() == nil {
		l.log.Error("purge from another replica refused; do their files differ?",
			"id", req.Purge, "replica", req.From, "error", err)
	}
	return err
}

func isTemporary(err error) bool {
	refusal, ok := errors.AsType[*purge.Refusal](err)
	return ok && (refusal.Kind == purge.Full || refusal.Kind == purge.Unavailable)
}

func (l *leader) await(req request) (purge.Status, error) {
	ctx, cancel := context.WithTimeout(l.ctx, req.Wait)
	defer cancel()
	if submitted, found := l.submitting.Load(req.Purge); found {
		select {
		case <-submitted.(chan struct{}):
		case <-ctx.Done():
			return notStarted(req.Purge), nil
		}
	}
	return l.service.Await(ctx, req.Purge)
}

// termStore is the store.KV of the leader's purge service. Holds are shared, since every replica
// must keep a held member out. All else goes to the ledger.
type termStore struct{ term *session.Term }

func (s termStore) List(bucket string) (map[string][]byte, error) {
	if bucket == topology.HoldBucket {
		return s.term.Shared.List(bucket)
	}
	return s.term.Ledger.List(bucket)
}

// Apply relies on the purge service to put holds last. It returns once the watch has delivered them.
func (s termStore) Apply(changes ...store.Change) error {
	firstHold := slices.IndexFunc(changes, func(c store.Change) bool { return c.Bucket == topology.HoldBucket })
	if firstHold < 0 {
		return s.term.Ledger.Apply(changes...)
	}
	if err := s.term.Ledger.Apply(changes[:firstHold]...); err != nil {
		return err
	}
	return s.term.ApplyAndSync(changes[firstHold:]...)
}
