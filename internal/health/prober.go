package health

import (
	"context"
	"sync"
	"time"
)

// firstProbeGap spaces the first probes of new targets, so that thousands of
// them do not connect in the same instant.
const firstProbeGap = 200 * time.Microsecond

// Prober probes each of a changing set of targets at its interval, with at
// most one probe of a target in flight.
type Prober struct {
	probe   func(context.Context, Target) Result
	targets chan []Target
	results chan Result
}

// NewProber returns a prober that gets its results from probe, such as Probe.
func NewProber(probe func(context.Context, Target) Result) *Prober {
	return &Prober{probe: probe, targets: make(chan []Target, 1), results: make(chan Result, 1024)}
}

// Results delivers every result. Probing waits while it is not read.
func (p *Prober) Results() <-chan Result { return p.results }

// Track replaces the set of targets without blocking. Those that stay keep
// their schedule. It must be called from one goroutine only.
func (p *Prober) Track(targets []Target) {
	select {
	case <-p.targets:
	default:
	}
	p.targets <- targets
}

// Run probes until ctx ends, and returns once every probe has.
func (p *Prober) Run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	running := map[ID]context.CancelFunc{}
	for {
		var targets []Target
		select {
		case <-ctx.Done():
			return
		case targets = <-p.targets:
		}

		wanted := make(map[ID]bool, len(targets))
		var delay time.Duration
		for _, t := range targets {
			wanted[t.ID] = true
			if running[t.ID] == nil {
				watchCtx, cancel := context.WithCancel(ctx)
				running[t.ID] = cancel
				first := delay % t.Check.Interval
				wg.Go(func() { p.watch(watchCtx, t, first) })
				delay += firstProbeGap
			}
		}
		for id, cancel := range running {
			if !wanted[id] {
				cancel()
				delete(running, id)
			}
		}
	}
}

func (p *Prober) watch(ctx context.Context, t Target, first time.Duration) {
	timer := time.NewTimer(first)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		began := time.Now()
		result := p.probe(ctx, t)
		if ctx.Err() != nil {
			return
		}
		select {
		case <-ctx.Done():
			return
		case p.results <- result:
		}
		timer.Reset(time.Until(nextProbe(t, began)))
	}
}

// nextProbe returns when to follow a probe that began at the given time. Each
// target has its own phase within the interval, which spreads the probes.
func nextProbe(t Target, began time.Time) time.Time {
	interval := t.Check.Interval
	phase := time.Duration(digest("%v", t.ID) % uint64(interval))
	earliest := began.Add(interval / 2)
	past := (time.Duration(earliest.UnixNano()) - phase) % interval
	return earliest.Add(interval - past)
}
