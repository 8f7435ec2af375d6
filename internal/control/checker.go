package control

import (
	"context"
	"maps"
	"time"

	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/health"
)

// firstProbeGap spaces the first probes of new targets, so that a large file
// does not open all its connections at once.
const firstProbeGap = 200 * time.Microsecond

type tallyTable = persist.Table[health.ID, health.Tally]

// checker keeps the probes and the stored tallies in step with the health tracker.
type checker struct {
	tracker *health.Tracker
	prober  *health.Prober
	stored  *tallyTable
	// changed gathers the targets whose verdict may have changed.
	changed map[health.ID]bool
}

func newChecker(probe func(context.Context, health.Target) health.Result, stored *tallyTable) *checker {
	return &checker{
		tracker: health.NewTracker(maps.Clone(stored.Rows)),
		prober:  health.NewProber(probe),
		stored:  stored,
		changed: map[health.ID]bool{},
	}
}

// track has these targets checked, and no others.
func (c *checker) track(targets []health.Target, predecessors map[health.ID]health.ID, now time.Time) {
	addedOrDropped := c.tracker.Track(targets, predecessors)
	c.restart(addedOrDropped, now)
}

// reset forgets the verdicts on some targets, and probes them at once.
func (c *checker) reset(ids []health.ID, now time.Time) {
	for _, id := range ids {
		c.tracker.Forget(id)
		c.prober.Stop(id)
	}
	c.restart(ids, now)
}

// restart saves each target's tally, and starts or stops its probes.
func (c *checker) restart(ids []health.ID, now time.Time) {
	var delay time.Duration
	for _, id := range ids {
		c.save(id)
		if started := c.schedule(id, now, delay); started {
			delay += firstProbeGap
		}
	}
}

// record counts a result, and reports whether a verdict or its reason changed.
func (c *checker) record(r health.Result) bool {
	changed := c.tracker.Record(r)
	if changed {
		c.save(r.Target)
	}
	c.schedule(r.Target, r.At, 0)
	return changed
}

// countFailures counts failed tries against a passive target.
func (c *checker) countFailures(id health.ID, tries int, now time.Time) {
	c.tracker.Report(id, tries)
	c.schedule(id, now, 0)
}

// clearFailures drops the failed tries counted against a passive target.
func (c *checker) clearFailures(id health.ID, now time.Time) {
	c.tracker.Dismiss(id)
	c.schedule(id, now, 0)
}

// schedule starts or stops a target's probes, and reports whether it started them.
func (c *checker) schedule(id health.ID, now time.Time, delay time.Duration) bool {
	earliest, due := c.tracker.Due(id)
	if !due {
		c.prober.Stop(id)
		return false
	}
	target, _ := c.tracker.Target(id)
	return c.prober.Start(target, max(delay, earliest.Sub(now)))
}

func (c *checker) save(id health.ID) {
	c.markChanged(id)
	if tally, hasVerdict := c.tracker.Tally(id); hasVerdict {
		c.stored.Set(id, tally)
	} else {
		c.stored.Delete(id)
	}
}

func (c *checker) markChanged(id health.ID) { c.changed[id] = true }

func (c *checker) takeChanged() map[health.ID]bool {
	changed := c.changed
	c.changed = map[health.ID]bool{}
	return changed
}
