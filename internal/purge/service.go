package purge

import (
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"ringkeeper/internal/placement"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

const (
	// The time between rounds, at rest and while some purge waits on a hold.
	idleRound, busyRound = 200 * time.Millisecond, 10 * time.Millisecond
	// saveGap is how long payments may go unsaved. After a crash they are made again.
	saveGap = time.Second
)

// Options are what a Service works with.
type Options struct {
	Store store.KV
	// Served returns what proxies are being given, or nils before there is any.
	Served func() (*topology.Topology, *placement.Locator)
	// Apply is given the changes to holds once they are stored, and returns once
	// Served shows their effect.
	Apply func(context.Context, []store.Change) error
	// Shunned reports whether every connected proxy has accepted that a member is held.
	Shunned func(topology.Ref, topology.Hold) bool
	// Elsewhere, unless nil, gives the members of the replicas that have another file.
	Elsewhere func() []Listed
	// Sent is told of each request to a member, and Finished of each purge that is done.
	Sent     func(pool string, ok bool)
	Finished func(Status)
	Log      *slog.Logger
}

// Service takes purges and sees them through. It is safe for concurrent use.
type Service struct {
	o        Options
	ctx      context.Context
	stop     context.CancelFunc
	pokes    chan struct{}
	couriers sync.WaitGroup

	// saving is held while changes go to the store, so that they arrive in order.
	saving sync.Mutex
	mu     sync.Mutex // guards book
	book   *book
}

// New returns a service that has recalled what the store holds. Run must follow.
func New(o Options) (*Service, error) {
	book, err := recall(o.Store)
	if err != nil {
		return nil, err
	}
	s := &Service{o: o, book: book, pokes: make(chan struct{}, 1)}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s, nil
}

// Run works until ctx ends, and returns once nothing more is being sent.
func (s *Service) Run(ctx context.Context) {
	var saved time.Time
	for ctx.Err() == nil {
		wait := idleRound
		soon, urgent := s.audit()
		if soon {
			wait = busyRound
		}
		var err error
		if urgent || time.Since(saved) >= saveGap {
			saved, err = time.Now(), s.save(ctx)
		}
		if err != nil && ctx.Err() == nil {
			s.o.Log.Error("cannot save purges, so members that owe them are not held out", "error", err)
			wait = saveGap
		} else if soon {
			s.confirm()
		}
		select {
		case <-ctx.Done():
		case <-s.pokes:
		case <-time.After(wait):
		}
	}
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.couriers.Wait()
	_ = s.save(ctx) // what is lost is sent again
}

func (s *Service) poke() {
	select {
	case s.pokes <- struct{}{}:
	default:
	}
}

// audit reports whether a hold is awaited, and whether holds or accounts have changed.
func (s *Service) audit() (soon, urgent bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t, _ := s.o.Served(); t != nil {
		s.followLocked(t)
		soon = s.book.audit(time.Now())
		s.actLocked()
	}
	return soon, len(s.book.unsaved.holds)+len(s.book.unsaved.accounts) > 0
}

func (s *Service) followLocked(t *topology.Topology) {
	if s.book.follow(t, time.Now()); s.o.Elsewhere != nil {
		s.book.expect(s.o.Elsewhere(), time.Now())
	}
}

// confirm finds the holds that are stored and that the proxies have acted on.
func (s *Service) confirm() {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	for ref, a := range s.book.accounts {
		if a.hold != nil && !a.shunned && !s.book.unsaved.holds[ref] && s.o.Shunned(ref, *a.hold) {
			s.book.shun(a)
		}
	}
	s.actLocked()
}

// save stores all that has changed, for however many callers, and gives effect to holds.
func (s *Service) save(ctx context.Context) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	taken := s.book.unsaved
	changes := s.book.changes(taken)
	s.book.unsaved = newUnsaved()
	s.mu.Unlock()

	err := s.o.Store.Apply(changes...)
	if n := len(taken.holds); err == nil && n > 0 {
		err = s.o.Apply(context.WithoutCancel(ctx), changes[len(changes)-n:])
	}
	if err != nil {
		s.mu.Lock()
		s.book.unsaved.add(taken)
		s.mu.Unlock()
	}
	return err
}

// actLocked does what the book has gathered for its caller.
func (s *Service) actLocked() {
	s.dispatchLocked()
	for _, t := range s.book.finished {
		status, owed := t.status(), 0
		for _, m := range status.Members {
			if m.State == Owed {
				owed++
			}
		}
		s.o.Log.Info("purge done", "id", t.id, "caller", t.caller, "of", t.subject, "members", len(status.Members), "owed", owed, "took", time.Since(t.at).Round(time.Millisecond))
		s.o.Finished(status)
		close(t.finished)
	}
	s.book.finished = nil
}

// NewID returns an ID for a purge.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

// Submit takes a purge, and returns its ID once it is stored. A refusal is a *Refusal.
func (s *Service) Submit(ctx context.Context, o Order, caller netip.Addr) (string, error) {
	id := NewID()
	return id, s.SubmitAs(ctx, id, o, caller)
}

// SubmitAs is Submit under a given ID. Doing so again changes nothing.
func (s *Service) SubmitAs(ctx context.Context, id string, o Order, caller netip.Addr) error {
	t, locator := s.o.Served()
	items, err := plan(o, t, locator)
	if err != nil {
		return err
	}
	s.mu.Lock()
	latest, _ := s.o.Served()
	if latest.Config != t.Config {
		s.mu.Unlock()
		return s.SubmitAs(ctx, id, o, caller)
	}
	if s.followLocked(latest); s.book.tickets[id] == nil {
		if err = s.book.admit(items); err == nil {
			s.book.accept(id, items, caller, o.subject(), time.Now())
			s.book.audit(time.Now())
		}
	}
	s.actLocked()
	s.mu.Unlock()
	if err != nil {
		return err
	}
	defer s.poke()
	if err := s.save(ctx); err != nil {
		return refuse(Unavailable, "the purge cannot be stored, so do not count on it: %v", err)
	}
	return nil
}

// Await returns a purge's status once it is done, or when ctx ends.
func (s *Service) Await(ctx context.Context, id string) (Status, error) {
	s.mu.Lock()
	t := s.book.tickets[id]
	s.mu.Unlock()
	if t == nil {
		return Status{}, refuse(Unknown, "there is no purge %q; the outcomes of only the last %d are kept", id, MaxPending)
	}
	select {
	case <-t.finished:
	case <-ctx.Done():
	case <-s.ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return t.status(), nil
}

// Forgive drops all that some members owe, since their caches have been emptied.
func (s *Service) Forgive(ctx context.Context, members []topology.Ref) error {
	s.mu.Lock()
	for _, ref := range members {
		named := s.book.accounts[ref]
		for _, a := range s.book.accounts {
			if a == named || named != nil && a.Address.IsValid() && a.Address == named.Address {
				s.o.Log.Info("purges forgiven", "member", a.ref, "debts", len(a.debts))
				s.book.forgive(a)
				s.book.setHold(a, nil)
			}
		}
	}
	s.actLocked()
	s.mu.Unlock()
	return s.save(ctx)
}

// Summary is what is outstanding.
type Summary struct {
	// Pending counts the purges that are not done, and Oldest is when the first was accepted.
	Pending int       `json:"pending"`
	Oldest  time.Time `json:"oldest,omitzero"`
	// Cause names a member that the oldest waits for, and why.
	Cause string `json:"cause,omitempty"`
	// Unreached is set if some healthy member has given no answer to its last purge.
	Unreached bool `json:"-"`
	// Debts counts what each member has yet to clear, by pool and name.
	Debts map[string]map[string]int `json:"debts"`
}

// Summary returns what is outstanding now.
func (s *Service) Summary() Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	summary := Summary{Pending: len(s.book.undone), Debts: map[string]map[string]int{}}
	if summary.Pending > 0 {
		oldest := slices.MinFunc(slices.Collect(maps.Keys(s.book.undone)), func(a, b *ticket) int { return a.at.Compare(b.at) })
		summary.Oldest, summary.Cause = oldest.at, oldest.cause()
	}
	for ref, a := range s.book.accounts {
		if !a.indebted() {
			continue
		}
		if summary.Unreached = summary.Unreached || a.unreached(); summary.Debts[ref.Pool] == nil {
			summary.Debts[ref.Pool] = map[string]int{}
		}
		if summary.Debts[ref.Pool][ref.Member] = len(a.debts); a.Overflowed {
			summary.Debts[ref.Pool][ref.Member] = topology.MaxDebts
		}
	}
	return summary
}
