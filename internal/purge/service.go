package purge

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"time"

	"ringkeeper/internal/placement"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/wire"
)

// Options are a Service's dependencies. Served, Unacked, PeerMembers and Finished
// are called with the Service's mutex held, so they must not call the Service.
type Options struct {
	Store store.KV
	// Served returns the topology that proxies are being given, or nils before the first.
	Served func() (*topology.Topology, *placement.Locator)
	// Apply is given the changes to holds once they are stored, and returns once
	// Served shows their effect.
	Apply func(context.Context, []store.Change) error
	// Unacked names the proxies that may not have a fence in effect, or returns "" if there are none.
	Unacked func(Fence) string
	// PeerMembers returns the members listed by the replicas that have a different
	// pool file. It is nil on a single server.
	PeerMembers func() []Member
	// Dialer connects to members. It is nil for the host's network.
	Dialer wire.Dialer
	// Sent is called after each request to a member.
	Sent func(pool string, ok bool)
	// Finished is called when a purge ends, and again if one that is still owed fails or is cancelled.
	Finished func(Status)
	Log      *slog.Logger
}

// Service accepts purges, stores them and sends them to members. It is safe for
// concurrent use: mu guards all changing state.
type Service struct {
	opts Options
	// running ends when Run is stopping. Workers and callers of Await then return.
	running context.Context
	stop    context.CancelFunc
	// wakeups makes Run begin its next pass at once.
	wakeups chan struct{}
	workers sync.WaitGroup

	// saveMu is held while changes go to the store, so that they arrive in order.
	// It is taken before mu.
	saveMu sync.Mutex

	mu      sync.Mutex // guards tracker and all that it points to
	tracker *tracker
}

// New returns a service with the purges and debts that are in the store. The
// caller must then call Run.
func New(opts Options) (*Service, error) {
	tr, err := loadTracker(opts.Store)
	if err != nil {
		return nil, err
	}
	s := &Service{opts: opts, tracker: tr, wakeups: make(chan struct{}, 1)}
	s.running, s.stop = context.WithCancel(context.Background())
	return s, nil
}

// NewID returns a random ID for a purge.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

// Submit accepts a purge, and returns its ID once it is stored. Any error is a *Refusal.
func (s *Service) Submit(ctx context.Context, req Request, caller netip.Addr) (string, error) {
	id := NewID()
	return id, s.SubmitAs(ctx, id, req, caller)
}

// SubmitAs is Submit with a given ID. Submitting the same ID again adds no second purge.
func (s *Service) SubmitAs(ctx context.Context, id string, req Request, caller netip.Addr) error {
	if err := s.accept(id, req, caller); err != nil {
		return err
	}
	defer s.wake()
	if err := s.save(ctx); err != nil {
		return refuse(Unavailable, "the purge cannot be stored, so do not count on it: %v", err)
	}
	return nil
}

// accept expands a request and adds its job. Expanding many URLs is slow, so it is
// done without the mutex, and done again if the pool file changed meanwhile.
func (s *Service) accept(id string, req Request, caller netip.Addr) error {
	for {
		top, locator := s.opts.Served()
		items, err := expand(req, top, locator, s.formerPools())
		if err != nil {
			return err
		}

		s.mu.Lock()
		latest, _ := s.opts.Served()
		if latest.Config != top.Config {
			s.mu.Unlock()
			continue
		}
		s.syncMembersLocked(latest)
		err = s.tracker.submit(id, items, caller, req.subject(), time.Now())
		s.dispatchLocked()
		s.mu.Unlock()
		return err
	}
}

// formerPools returns those under the newest topology.
func (s *Service) formerPools() formerPools {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.syncOwnMembersLocked()
	return s.tracker.hosts.former
}

// Await returns a purge's status once it has ended, ctx ends or the service stops.
func (s *Service) Await(ctx context.Context, id string) (Status, error) {
	s.mu.Lock()
	j := s.tracker.jobs[id]
	s.mu.Unlock()
	if j == nil {
		return Status{}, unknownPurge(id)
	}
	select {
	case <-j.finished:
	case <-ctx.Done():
	case <-s.running.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tracker.status(j), nil
}

func unknownPurge(id string) *Refusal {
	return refuse(Unknown, "there is no purge %q; the outcomes of only the last %d are kept", id, MaxPending)
}

// Forgive drops the debts and holds of members whose caches have been emptied. It
// does the same for any other name under which the same address owes purges.
func (s *Service) Forgive(ctx context.Context, refs []topology.Ref) error {
	s.mu.Lock()
	for _, ref := range refs {
		for _, m := range s.tracker.sameCache(ref) {
			s.opts.Log.Info("purges forgiven", "member", m.ref, "debts", len(m.debts))
			s.tracker.forgive(m)
			s.tracker.releaseHold(m)
		}
	}
	s.dispatchLocked()
	s.mu.Unlock()
	return s.save(ctx)
}

// Summary returns what is outstanding now.
func (s *Service) Summary() Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tracker.summary()
}
