// Package control is the one loop that owns changing state. Edits and evidence
// go in; snapshots and States, which never change, come out.
package control

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
)

// ErrStopped is the answer to a request that the loop will never take.
var ErrStopped = errors.New("xds is shutting down")

// Options are what a Loop works with.
type Options struct {
	// Path is that of the pool file.
	Path  string
	Store *store.Store
	// Probe is health.Probe, outside tests.
	Probe func(context.Context, health.Target) health.Result
	// Publish is given each new snapshot, before State shows it. It must not block.
	Publish func(*snapshot.Snapshot)
	Log     *slog.Logger
}

// Loop keeps proxies in step with the pool file and the members' health. Its
// exported methods are safe for concurrent use.
type Loop struct {
	source  *source
	prober  *health.Prober
	publish func(*snapshot.Snapshot)
	log     *slog.Logger
	state   atomic.Pointer[State]
	stopped chan struct{}

	// The rest belongs to Run.
	memory *memory
	ledger *health.Ledger
	file   FileStatus
	live   *edition // nil until the first file goes live
	staged *stage   // nil unless a file is waiting
}

// New returns a loop that has recalled what the store holds.
func New(o Options) (*Loop, error) {
	memory, tallies, err := recall(o.Store, o.Log)
	if err != nil {
		return nil, err
	}
	l := &Loop{
		source:  &source{path: o.Path, log: o.Log, reloads: make(chan chan<- error), edits: make(chan edit)},
		prober:  health.NewProber(o.Probe),
		publish: o.Publish,
		log:     o.Log,
		stopped: make(chan struct{}),
		memory:  memory,
		ledger:  health.NewLedger(tallies),
		file:    FileStatus{Path: o.Path},
	}
	l.state.Store(&State{File: l.file})
	return l, nil
}

// State returns the newest state.
func (l *Loop) State() *State { return l.state.Load() }

// Reload reads the file now. It returns once that is live, or why it is not.
func (l *Loop) Reload(ctx context.Context) error {
	outcome := make(chan error, 1)
	reloads := l.source.reloads
	for {
		select {
		case reloads <- outcome:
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

// Run works until ctx ends. It fails only if there has never been a good file.
func (l *Loop) Run(ctx context.Context) error {
	defer close(l.stopped)
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() { l.source.run(ctx) })
	wg.Go(func() { l.prober.Run(ctx) })

	var deadline <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil
		case e := <-l.source.edits:
			if err := l.consider(e, time.Now()); err != nil {
				return err
			}
		case r := <-l.prober.Results():
			if !l.record(r) {
				continue
			}
		case <-deadline:
		}
		now := time.Now()
		l.settle(now)
		if deadline = nil; l.staged != nil && now.Before(l.staged.deadline) {
			deadline = time.After(l.staged.deadline.Sub(now))
		}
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

// track has every edition's targets probed, and no others.
func (l *Loop) track() {
	var targets []health.Target
	for _, ed := range l.editions() {
		targets = append(targets, ed.targets...)
	}
	for _, id := range l.ledger.Track(targets) {
		l.memory.keepTally(id, l.ledger)
	}
	l.prober.Track(targets)
}

// record counts a result and those queued behind it, so that a burst makes one
// snapshot. It reports whether any verdict changed.
func (l *Loop) record(r health.Result) (changed bool) {
	for queued := len(l.prober.Results()); ; queued-- {
		if l.ledger.Record(r) {
			changed = true
			l.memory.keepTally(r.Target, l.ledger)
			for _, ed := range l.editions() {
				ed.touch(r.Target)
			}
		}
		if queued == 0 {
			return changed
		}
		r = <-l.prober.Results()
	}
}

// settle acts on what has changed. Proxies hear of a verdict before the disk
// does, and State shows it last, so what the API reports is both sent and safe.
func (l *Loop) settle(now time.Time) {
	for _, ed := range l.editions() {
		ed.refresh(l.ledger, now)
	}
	var waiting []chan<- error
	if l.staged != nil && l.staged.due(l.live == nil, now) {
		waiting = l.promote(now)
	}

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
		state.Snapshot = snapshot.Build(state.Topology, before.Snapshot)
		state.Locator = placement.NewLocator(state.Topology)
		// A proxy must not hold a cluster that a restart would not know.
		if l.memory.keepRevisions(state.Snapshot.Revisions(), now) || waiting != nil {
			l.memory.flush()
		}
		l.publish(state.Snapshot)
		logChanges(l.log, before, &state)
	}
	l.memory.flush()
	l.state.Store(&state)
	answer(nil, waiting...)
}
