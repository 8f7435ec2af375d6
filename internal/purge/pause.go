package purge

import (
	"slices"
	"time"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/snapshot"
)

// gatesClosedAfter is how long after a pause is stored even a silent proxy passes no more asks.
const gatesClosedAfter = snapshot.RuntimeTTL + time.Second

// pause stops a pool's handoff while some exchange needs that.
type pause struct {
	handoff.Pause
	// storedAt is zero until this service has seen it stored.
	storedAt time.Time
	// unackedBy names the proxies that may still pass asks, as of the last look.
	unackedBy string
	// closedAt is zero until none can. Asks in flight may go on for a little longer.
	closedAt time.Time
}

// isPaused reports whether no copy can pass among the pools of an exchange.
func (tr *tracker) isPaused(x *exchange) bool {
	return !slices.ContainsFunc(x.pools, func(pj *poolJob) bool {
		p := tr.pauses[pj.pool]
		return p == nil || p.closedAt.IsZero() || tr.now.Before(p.closedAt.Add(x.askTime))
	})
}

// reconcilePauses places and ends pauses. It reports whether one has yet to be acknowledged.
func (tr *tracker) reconcilePauses() (unacked bool) {
	needed := map[string]bool{}
	for x := range tr.exchanges {
		for _, pj := range x.pools {
			needed[pj.pool] = needed[pj.pool] || x.needsPause()
		}
	}
	for pool, isNeeded := range needed {
		if isNeeded && tr.pauses[pool] == nil {
			tr.pauses[pool] = &pause{Pause: handoff.Pause{Since: tr.now.UnixNano()}}
			tr.unsaved.pauses[pool] = true
		}
	}
	for pool, p := range tr.pauses {
		if !needed[pool] {
			delete(tr.pauses, pool)
			tr.unsaved.pauses[pool] = true
		} else if p.closedAt.IsZero() {
			unacked = true
		}
	}
	return unacked
}

// noteAcks takes who has yet to acknowledge a pause that is stored.
func (p *pause) noteAcks(unackedBy string, now time.Time) {
	if p.storedAt.IsZero() {
		p.storedAt = now
	}
	p.unackedBy = unackedBy
	if unackedBy == "" || now.Sub(p.storedAt) >= gatesClosedAfter {
		p.unackedBy = ""
		p.closedAt = now
	}
}
