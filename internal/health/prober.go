package health

import (
	"context"
	"sync"
	"time"
)

// Prober probes each of a changing set of targets at its interval, with at
// most one probe of a target in flight. It belongs to one goroutine.
type Prober struct {
	probe   func(context.Context, Target) Result
	results chan Result
	runs    map[ID]*run
	wg      sync.WaitGroup
}

// run is the probing of one target, from Start to Stop.
type run struct{ stop context.CancelFunc }

// NewProber returns a prober that gets its results from probe, such as Probe.
func NewProber(probe func(context.Context, Target) Result) *Prober {
	return &Prober{probe: probe, results: make(chan Result, 1024), runs: map[ID]*run{}}
}

// Results delivers every result. Probing waits while it is not read.
func (p *Prober) Results() <-chan Result { return p.results }

// Current reports whether a result still counts: Stop voids those not yet read.
func (p *Prober) Current(r Result) bool { return r.run == p.runs[r.Target] }

// Start probes a target after a delay, and from then on. It reports false, and
// changes nothing, if the target is being probed already.
func (p *Prober) Start(t Target, delay time.Duration) bool {
	if p.runs[t.ID] != nil {
		return false
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &run{stop}
	p.runs[t.ID] = r
	p.wg.Go(func() { p.watch(ctx, t, r, delay) })
	return true
}

// Stop ends the probing of a target, if there is any.
func (p *Prober) Stop(id ID) {
	if r := p.runs[id]; r != nil {
		r.stop()
		delete(p.runs, id)
	}
}

// Close stops all probing, and waits for it to end.
func (p *Prober) Close() {
	for id := range p.runs {
		p.Stop(id)
	}
	p.wg.Wait()
}

func (p *Prober) watch(ctx context.Context, t Target, r *run, first time.Duration) {
	for wait := first; sleep(ctx, wait); {
		began := time.Now()
		result := p.probe(ctx, t)
		result.run = r
		select {
		case <-ctx.Done():
			return
		case p.results <- result:
		}
		wait = time.Until(nextProbe(t, began))
	}
}

// sleep reports whether ctx is still alive after some time. It makes no timer that is
// already due: on fake time, two of those at once crash Go's race detector.
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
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
