package purge

import (
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/handoff"
)

// pause stops a pool's handoff while some job is pending there. Without it, a member that
// has been purged could refill from one that has not.
type pause struct {
	handoff.Pause
	acked bool
	// settlesAt is when the last ask from before the acknowledgement has been answered or
	// given up. settled is set from then on.
	settlesAt time.Time
	settled   bool
}

// handsOff reports whether a pool's members may be asked for copies. Without a topology, any may.
func (tr *tracker) handsOff(pool string) bool {
	return tr.topology == nil || tr.topology.Pools[pool] != nil && tr.topology.Pools[pool].Handoff != nil
}

// awaitsPause reports whether some pool of a job may still hand over a copy that the job is to remove.
func (tr *tracker) awaitsPause(j *job) bool {
	return slices.ContainsFunc(j.pools, func(pj *poolJob) bool {
		p := tr.pauses[pj.pool]
		return tr.handsOff(pj.pool) && (p == nil || !p.settled)
	})
}

// reconcilePauses places and ends pauses, and starts the jobs that have waited for them.
// It reports whether some pause has yet to settle.
func (tr *tracker) reconcilePauses(now time.Time) (unsettled bool) {
	for pool := range tr.pendingByPool {
		if tr.pauses[pool] == nil && tr.handsOff(pool) {
			tr.pauses[pool] = &pause{Pause: handoff.Pause{Since: now.UnixNano()}}
			tr.unsaved.pauses[pool] = true
		}
	}
	changed := tr.pausedUnder != tr.topology
	tr.pausedUnder = tr.topology
	for pool, p := range tr.pauses {
		switch {
		case tr.pendingByPool[pool] == 0 || !tr.handsOff(pool):
			delete(tr.pauses, pool)
			tr.unsaved.pauses[pool] = true
		case p.settled:
		case p.acked && !now.Before(p.settlesAt):
			p.settled = true
			changed = true
		default:
			unsettled = true
		}
	}
	if changed {
		for _, j := range slices.SortedFunc(maps.Keys(tr.pending), byJobSerial) {
			tr.advance(j)
		}
	}
	return unsettled
}

// ackPause notes that no connected proxy will send another ask to a pool's members.
func (tr *tracker) ackPause(pool string, now time.Time) {
	p := tr.pauses[pool]
	p.acked = true
	p.settlesAt = now.Add(tr.topology.AskTime(pool))
}
