package control

import (
	"context"
	"maps"
	"time"

	"ringkeeper/internal/health"
)

// firstProbeGap spaces the first probes of new targets, so that a large file
// does not open all its connections at once.
const firstProbeGap = 200 * time.Microsecond

// checker keeps the prober and the stored tallies in step with the ledger.
type checker struct {
	ledger *health.Ledger
	prober *health.Prober
	stored *table[health.ID, health.Tally]
	// changed gathers the targets whose verdicts have.
	changed map[health.ID]bool
}

func newChecker(probe func(context.Context, health.Target) health.Result, stored *table[health.ID, health.Tally], changed map[health.ID]bool) checker {
	return checker{health.NewLedger(maps.Clone(stored.rows)), health.NewProber(probe), stored, changed}
}

// track has these targets judged, and no others.
func (c checker) track(targets []health.Target, forebears map[health.ID]health.ID, now time.Time) {
	c.begin(c.ledger.Track(targets, forebears), now)
}

// forget starts targets afresh, and probes them at once.
func (c checker) forget(ids []health.ID, now time.Time) {
	for _, id := range ids {
		c.ledger.Forget(id)
		c.prober.Stop(id)
	}
	c.begin(ids, now)
}

func (c checker) begin(ids []health.ID, now time.Time) {
	var delay time.Duration
	for _, id := range ids {
		c.keep(id)
		if c.schedule(id, now, delay) {
			delay += firstProbeGap
		}
	}
}

// record counts a result, and reports whether a verdict or its reason changed.
func (c checker) record(r health.Result) bool {
	changed := c.ledger.Record(r)
	if changed {
		c.keep(r.Target)
	}
	c.schedule(r.Target, r.At, 0)
	return changed
}

// suspect counts failed tries against a passive target.
func (c checker) suspect(id health.ID, tries int, now time.Time) {
	c.ledger.Report(id, tries)
	c.schedule(id, now, 0)
}

// dismiss drops the failed tries counted against a passive target.
func (c checker) dismiss(id health.ID, now time.Time) {
	c.ledger.Dismiss(id)
	c.schedule(id, now, 0)
}

// schedule starts or stops a target's probes, and reports whether it started them.
func (c checker) schedule(id health.ID, now time.Time, delay time.Duration) bool {
	earliest, due := c.ledger.Due(id)
	if !due {
		c.prober.Stop(id)
		return false
	}
	target, _ := c.ledger.Target(id)
	return c.prober.Start(target, max(delay, earliest.Sub(now)))
}

func (c checker) keep(id health.ID) {
	c.changed[id] = true
	if tally, worthy := c.ledger.Tally(id); worthy {
		c.stored.set(id, tally)
	} else {
		c.stored.drop(id)
	}
}
