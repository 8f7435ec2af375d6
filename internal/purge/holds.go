package purge

import (
	"time"

	"ringkeeper/internal/topology"
)

// holdDelay gives a member that is not serving, but answers, time to pay before it is
// held. Without it, every purge would briefly take each standby away from the proxies.
const holdDelay = 250 * time.Millisecond

// reconcile places and releases holds, and expires removed members. It reports whether
// some hold has yet to be placed or acknowledged, so that it should soon be run again.
func (tr *tracker) reconcile(now time.Time) (awaitingHolds bool) {
	tr.reviewRefusals(now)
	for _, m := range tr.members {
		if len(m.debts) > topology.MaxDebts && !m.keepingUp() {
			tr.dropDebts(m)
			m.Overflowed = true
		}
		if m.needsHold(now) {
			tr.placeHold(m, now)
		} else {
			tr.releaseHold(m)
		}
		if m.awaitsHold() {
			awaitingHolds = true
		}
	}
	tr.expireRemoved(now)
	return tr.reconcilePauses(now) || awaitingHolds
}

// needsHold reports whether a member must be kept out of service for what it owes.
func (m *memberState) needsHold(now time.Time) bool {
	switch {
	case !m.owes():
		return false
	case m.Overflowed, m.hold != nil:
		return true
	case m.view.serving:
		return false // holding it would move its keys, so the purge waits for it instead
	case !m.view.sendable, m.queue.failing():
		return true
	default:
		return now.Sub(m.owingSince) >= holdDelay
	}
}

// awaitsHold reports whether a member has a hold that is not yet acknowledged, or
// will get one after holdDelay.
func (m *memberState) awaitsHold() bool {
	if m.hold != nil {
		return !m.holdAcked
	}
	return m.owes() && !m.view.serving
}

// placeHold holds a member out. If it is held already, the hold is brought up to date
// and keeps its start time and its acknowledgement.
func (tr *tracker) placeHold(m *memberState, now time.Time) {
	hold := topology.Hold{Address: m.Address, Overflowed: m.Overflowed, Since: now.UnixNano()}
	if m.hold != nil {
		hold.Since = m.hold.Since
		if hold == *m.hold {
			return
		}
	}
	m.hold = new(hold)
	tr.unsaved.holds[m.ref] = true
}

// releaseHold ends a member's hold, if it has one.
func (tr *tracker) releaseHold(m *memberState) {
	if m.hold == nil {
		return
	}
	m.hold = nil
	m.holdAcked = false
	tr.unsaved.holds[m.ref] = true
}

// ackHold notes that no connected proxy will use a member until its hold ends, so
// that jobs stop waiting for it.
func (tr *tracker) ackHold(m *memberState) {
	m.holdAcked = true
	for mj := range m.unpaidJobs {
		tr.advance(mj.poolJob.job)
	}
}
