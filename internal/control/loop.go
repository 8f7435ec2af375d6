package control

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/traffic"
)

// storeRetry is the time between attempts to save the state while that fails.
const storeRetry = time.Second

// Loop keeps proxies in step with the pool file and the members' health. Its
// exported methods are safe for concurrent use.
type Loop struct {
	// Other goroutines reach the loop through these.
	reader    *reader
	failures  *failureQueue
	summaries chan *traffic.Summary
	tasks     chan task
	syncs     chan struct{}
	stopped   chan struct{}
	state     atomic.Pointer[State]
	// commandMu is held from a command's preparation until it has taken effect.
	commandMu sync.Mutex

	// These belong to Run's goroutine.
	saved       *persist.State
	generations *generations
	evidence    *evidence
	replication replication
	poolFile    *poolFile
	publisher   publisher
}

// New returns the loop of a single server, with the state that the store holds.
func New(o Options) (*Loop, error) {
	l, err := newLoop(o, "")
	if err != nil {
		return nil, err
	}
	l.replication = standalone{evidence: l.evidence, saved: l.saved, store: o.Store, log: o.Log}
	return l, nil
}

// newLoop leaves the replication to its caller.
func newLoop(o Options, replicaName string) (*Loop, error) {
	saved, err := persist.Load(o.Store, o.Log)
	if err != nil {
		return nil, err
	}
	l := &Loop{
		failures:    newFailureQueue(),
		summaries:   make(chan *traffic.Summary, 1),
		tasks:       make(chan task),
		syncs:       make(chan struct{}),
		stopped:     make(chan struct{}),
		saved:       saved,
		generations: &generations{},
		publisher:   publisher{publish: o.Publish, saved: saved, observer: o.Observer, log: o.Log},
	}
	l.reader = newReader(o, moveLimit{limit: o.MaxMoved, loop: l, store: o.Store}.check)
	l.evidence = newEvidence(o, replicaName, saved, l.generations)
	l.poolFile = newPoolFile(o, saved, l.generations, l.evidence)
	l.state.Store(&State{File: l.poolFile.status()})
	return l, nil
}

// Run works until ctx ends. It fails only if there has never been a good file.
func (l *Loop) Run(ctx context.Context) error {
	defer close(l.stopped)
	defer l.evidence.close()
	ctx, cancel := context.WithCancel(ctx)
	var reading sync.WaitGroup
	defer reading.Wait()
	defer cancel()
	reading.Go(func() {
		l.replication.awaitPeers(ctx) // so that the first snapshot is the one that they serve
		l.reader.run(ctx)
	})

	probes, updates := l.evidence.health.checker.prober.Results(), l.evidence.discoverer.updates
	var timer <-chan time.Time
	for {
		changed := true
		var t task
		select {
		case <-ctx.Done():
			return nil
		case e := <-l.reader.edits:
			if err := l.poolFile.receive(e, time.Now()); err != nil {
				return err
			}
		case first := <-probes:
			changed = l.evidence.health.recordProbes(batch(first, probes))
		case first := <-updates:
			changed = l.evidence.recordUpdates(batch(first, updates), time.Now())
		case <-l.failures.filled:
			changed = l.evidence.recordFailures(l.failures.take(), time.Now())
		case summary := <-l.summaries:
			changed = l.evidence.traffic.recordSummary(summary, time.Now())
		case t = <-l.tasks:
			t.run(time.Now())
		case <-l.syncs:
			continue
		case <-l.saved.Failed():
		case <-timer:
		}

		if changed && !l.generations.empty() {
			now := time.Now()
			reloads := l.rebuild(now)
			l.publish(now)
			reloads.answer(nil)
			timer = l.nextTimer(now)
		} else {
			l.replication.send(l.saved.TakeOutgoing())
			l.saved.FlushUnlessFailing()
		}
		t.finish()
	}
}

// rebuild brings the topologies up to date, and lets a staged file go live if it is ready.
// It returns the reloads that wait for that file.
func (l *Loop) rebuild(now time.Time) reloadWaiters {
	l.evidence.advance(now)
	l.replication.vote(now)
	for _, g := range l.generations.all() {
		g.update(l.evidence.facts(g), now)
	}
	l.evidence.recordHandoffs(now)

	var reloads reloadWaiters
	if l.poolFile.readyToPromote(now) {
		previous := l.poolFile.servedConfig()
		reloads = l.poolFile.promote(now)
		l.replication.fileWentLive(previous, now)
		l.reader.setLiveFiles(l.generations.live.files)
	}
	if live := l.generations.live; live != nil && !live.pruned {
		live.pruned = l.replication.pruneCommands(live)
	}
	return reloads
}

// publish tells proxies of a change before the disk, and State last. What the API
// reports has thus been both sent and saved.
func (l *Loop) publish(now time.Time) {
	var state State
	if live := l.generations.live; live != nil {
		unreachable, linksChanged := l.evidence.traffic.links.update(live.topology, now)
		state = l.publisher.update(*l.State(), live.topology, unreachable, linksChanged, now)
	} else {
		state.Topology = l.generations.staged.topology
	}
	l.replication.send(l.saved.TakeOutgoing())
	l.saved.Flush()
	state.File = l.poolFile.status()
	state.Outliers = l.evidence.traffic.outliers.found
	state.StoreError = l.saved.Trouble()
	l.state.Store(&state)
}

// nextTimer returns a channel that fires when time alone next changes something, or nil.
func (l *Loop) nextTimer(now time.Time) <-chan time.Time {
	next := deadline{now: now}
	next.consider(l.poolFile.deadline)
	l.evidence.addDeadlines(&next)
	if l.State().StoreError != "" {
		next.consider(now.Add(storeRetry))
	}
	if next.earliest.IsZero() {
		return nil
	}
	if wait := time.Until(next.earliest); wait > 0 {
		return time.After(wait)
	}
	due := make(chan time.Time) // on fake time, two timers that are already due crash Go's race detector
	close(due)
	return due
}

// deadline finds the earliest of some times that lies after now.
type deadline struct{ now, earliest time.Time }

func (d *deadline) consider(t time.Time) {
	if t.After(d.now) && (d.earliest.IsZero() || t.Before(d.earliest)) {
		d.earliest = t
	}
}

// batch returns a value with those queued behind it, so that together they make one snapshot.
func batch[T any](first T, queue <-chan T) []T {
	values := []T{first}
	for range len(queue) {
		values = append(values, <-queue)
	}
	return values
}
