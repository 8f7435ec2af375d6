// Package control is the one loop that owns changing state. Edits, evidence and
// orders go in; snapshots and States, which never change, come out.
package control

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

var (
	// ErrStopped is the answer to a request that the loop will never take.
	ErrStopped = errors.New("xds is shutting down")
	// ErrStarting is the answer to a request that needs a live file.
	ErrStarting = errors.New("xds is checking the members for the first time; try again in a few seconds")
)

// Options are what a Loop works with.
type Options struct {
	// Path is that of the pool file.
	Path string
	// Watch follows the file, as config.Watcher does.
	Watch func(context.Context, chan<- config.Reading)
	// Probe is health.Probe, and Lookup a resolve.Client's, outside tests.
	Probe  func(context.Context, health.Target) health.Result
	Lookup func(context.Context, resolve.Query) resolve.Answer
	// Read gives the certificates that the file names.
	Read config.Reader
	// Load tells how many requests are in flight to each of some pools. It must not block.
	Load  func(pools []string) map[string]int
	Store *store.Store
	// Peers is nil unless there are replicas.
	Peers Peers
	// Publish is given each new snapshot, before State shows it. It must not block.
	Publish func(*snapshot.Snapshot)
	// MaxMoved, unless nil, is the most of a pool's keys that an edit may move unforced.
	MaxMoved *float64
	Witness  Witness
	Log      *slog.Logger
}

// Witness is told what the loop learns. It must not block.
type Witness interface {
	// Probed is told of each probe, with the pools that rest on it.
	Probed(target health.Target, result health.Result, pools []string)
	// Resolved is told of each answer that differs from the one before.
	Resolved(resolve.Answer)
	// Read is told what became of each edit, and how long that took.
	Read(Outcome, time.Duration)
	// Changed is told of each pool that is served anew. Either side may be nil.
	Changed(name string, before, after *topology.Pool)
}

// Loop keeps proxies in step with the pool file and the members' health. Its
// exported methods are safe for concurrent use.
type Loop struct {
	source  *source
	store   *store.Store
	peers   Peers
	publish func(*snapshot.Snapshot)
	witness Witness
	log     *slog.Logger
	state   atomic.Pointer[State]
	inbox   inbox
	tasks   chan task
	// ordering is held from an order's planning until it has taken effect.
	ordering sync.Mutex
	stopped  chan struct{}

	// The rest belongs to Run.
	memory  *memory
	checker checker
	names   *names
	gauges  gauges
	links   links
	council council
	// doubted holds the targets of which some replica's opinion may have changed.
	doubted map[health.ID]bool
	// onceListed holds the drains that prune may end.
	onceListed map[topology.Ref]bool
	file       FileStatus
	live       *edition // nil until the first file goes live
	staged     *stage   // nil unless a file is waiting
}

// task is work for the loop's goroutine. done is closed once State shows its effect.
type task struct {
	run  func(now time.Time)
	done chan struct{}
}

// New returns a loop that has recalled what the store holds.
func New(o Options) (*Loop, error) {
	memory, err := recall(o.Store, o.Log)
	if err != nil {
		return nil, err
	}
	doubted := map[health.ID]bool{}
	l := &Loop{
		peers:   o.Peers,
		doubted: doubted,
		source:  &source{path: o.Path, follow: o.Watch, read: o.Read, reloads: make(chan reload), edits: make(chan edit)},
		store:   o.Store,
		publish: o.Publish,
		witness: o.Witness,
		log:     o.Log,
		inbox:   inbox{filled: make(chan struct{}, 1), tries: map[Suspect]int{}, connects: map[link]int{}},
		links:   links{failing: map[link]linkState{}},
		tasks:   make(chan task),
		stopped: make(chan struct{}),
		memory:  memory,
		checker: newChecker(o.Probe, &memory.tallies, doubted),
		names:   newNames(o.Lookup, &memory.names),
		gauges:  gauges{read: o.Load, over: map[string]time.Time{}, busy: map[string]time.Time{}},
		file:    FileStatus{Path: o.Path},
	}
	l.onceListed = map[topology.Ref]bool{}
	memory.replicated, memory.tell = o.Peers != nil, l.tell
	if o.Peers != nil {
		l.names.replica = o.Peers.Name()
	}
	if o.MaxMoved != nil {
		l.source.brake = func(ctx context.Context, e edit) error { return l.brake(ctx, e, *o.MaxMoved) }
	}
	l.state.Store(&State{File: l.file})
	return l, nil
}

// State returns the newest state.
func (l *Loop) State() *State { return l.state.Load() }

// Names returns every name's addresses. State lacks them, since each renewal
// changes their times.
func (l *Loop) Names(ctx context.Context) (names map[resolve.Query]resolve.Entry, err error) {
	err = l.do(ctx, func(time.Time) { names = maps.Clone(l.memory.names.rows) })
	return names, err
}

// Reload reads the file now. It returns once that is live, or why it is not.
// With force, MaxMoved does not apply.
func (l *Loop) Reload(ctx context.Context, force bool) error {
	outcome := make(chan error, 1)
	reloads := l.source.reloads
	for {
		select {
		case reloads <- reload{outcome, force}:
			reloads = nil
		case err := <-outcome:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-l.stopped:
			return ErrStopped
		}
	}
}

// do runs a function on the loop's goroutine, and waits until State shows its effect.
func (l *Loop) do(ctx context.Context, run func(now time.Time)) error {
	t := task{run, make(chan struct{})}
	select {
	case l.tasks <- t:
		<-t.done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.stopped:
		return ErrStopped
	}
}

// Run works until ctx ends. It fails only if there has never been a good file.
func (l *Loop) Run(ctx context.Context) error {
	defer close(l.stopped)
	defer l.checker.prober.Close()
	defer l.names.close()
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() {
		if l.peers != nil { // so that its first snapshot is the one that the others have
			select {
			case <-l.peers.Tried():
			case <-ctx.Done():
			}
		}
		l.source.run(ctx)
	})

	var alarm <-chan time.Time
	for {
		var t task
		select {
		case <-ctx.Done():
			return nil
		case e := <-l.source.edits:
			if err := l.consider(e, time.Now()); err != nil {
				return err
			}
		case r := <-l.checker.prober.Results():
			if !l.probed(burst(r, l.checker.prober.Results())) {
				continue
			}
		case a := <-l.names.answers:
			if !l.resolved(burst(a, l.names.answers), time.Now()) {
				l.memory.flush()
				continue
			}
		case <-l.inbox.filled:
			if !l.reported(time.Now()) {
				continue
			}
		case t = <-l.tasks:
			t.run(time.Now())
		case <-alarm:
		}
		now := time.Now()
		l.settle(now)
		if t.done != nil {
			close(t.done)
		}
		alarm = l.alarm(now)
	}
}

// editions returns the live and the staged edition, where there is one.
func (l *Loop) editions() []*edition {
	var editions []*edition
	if l.live != nil {
		editions = append(editions, l.live)
	}
	if l.staged != nil {
		editions = append(editions, l.staged.edition)
	}
	return editions
}

// settle acts on what has changed. Proxies hear of a verdict before the disk
// does, and State shows it last, so what the API reports is both sent and safe.
func (l *Loop) settle(now time.Time) {
	if len(l.editions()) == 0 {
		return
	}
	l.passTime(now)
	l.deliberate(now)
	for _, ed := range l.editions() {
		if len(ed.stale) > 0 {
			ed.topology = ed.topology.Update(ed.stale, l.facts(ed), now)
			clear(ed.stale)
		}
	}
	var waiting []chan<- error
	if l.staged != nil && l.staged.due(l.live == nil, now) {
		waiting = l.promote(now)
	}
	l.prune()

	unreachable, relinked := l.unreachable(now)
	before := l.State()
	state := *before
	state.File = l.file
	if l.staged != nil {
		state.File.Pending = l.staged.hash
	}
	switch {
	case l.live == nil:
		state.Topology = l.staged.topology
	case l.live.topology != before.Topology || !before.Ready():
		state.Topology = l.live.topology
		state.Snapshot = snapshot.Build(state.Topology, before.Snapshot).Avoiding(unreachable)
		state.Locator = placement.NewLocator(state.Topology)
		// A proxy must not hold a cluster that a restart would not know.
		if state.Snapshot.Reshaped() {
			l.memory.keepRevisions(state.Snapshot.Revisions(), now)
			l.memory.flush()
		}
		l.publish(state.Snapshot)
		changed := changedPools(before, &state)
		l.keepRamps(before, changed, now)
		for _, name := range changed {
			l.witness.Changed(name, before.served(name), state.served(name))
			logPool(l.log.With("pool", name), before.served(name), state.served(name))
		}
	case relinked:
		state.Snapshot = before.Snapshot.Avoiding(unreachable)
		l.publish(state.Snapshot)
	}
	l.memory.flush()
	state.StoreError = l.store.Trouble()
	l.state.Store(&state)
	answer(nil, waiting...)
}
