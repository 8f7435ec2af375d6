package purge

import (
	"time"

	"ringkeeper/internal/topology"
)

// reconcile places and releases holds and pauses, begins rounds, and expires removed members.
// It reports whether something is about to be due or acknowledged, so that it should soon be run again.
func (tr *tracker) reconcile(now time.Time) (busy bool) {
	tr.now = now
	tr.reviewRefusals(now)
	tr.trimMissed()
	for _, m := range tr.members {
		if len(m.debts) > topology.MaxDebts && !m.keepingUp() {
			tr.overflow(m)
		}
		if caughtUp := tr.followPace(m); !caughtUp && m.needsHold(now) {
			tr.placeHold(m, now)
		} else {
			tr.releaseHold(m)
		}
		busy = busy || m.hold != nil && !m.holdAcked
	}
	tr.expireRemoved(now)
	tr.hosts.expire(now, tr.unsaved.hosts)
	roundsWait := tr.beginDueRounds()
	return tr.reconcilePauses() || roundsWait || busy
}

// overflow gives up the record of what a member owes. It is then held out until its cache has been emptied.
func (tr *tracker) overflow(m *memberState) {
	tr.dropDebts(m)
	tr.clearMissed(m)
	m.Overflowed = true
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
		return m.isBehind(now)
	}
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
	m.returning = false
	tr.unsaved.holds[m.ref] = true
}

// ackHold notes that no connected proxy will use a member until its hold ends, so
// that jobs stop waiting for it.
func (tr *tracker) ackHold(m *memberState) {
	m.holdAcked = true
	tr.advanceJobsOf(m)
}

func (tr *tracker) advanceJobsOf(m *memberState) {
	for mj := range m.unpaidJobs {
		tr.advance(mj.poolJob.job)
	}
}
