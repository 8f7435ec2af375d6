package purge

import (
	"fmt"
	"slices"
	"time"
)

// On a busy site a member always owes something, since purges keep arriving. So a member that does not
// serve is judged by laps: a lap is over once it has paid all that it owed when the lap began.
//
//   - While its laps are quick, jobs wait for it as for one that serves, and it is not held.
//   - A held member that finishes a quick lap is returning: jobs wait for it from then on.
//   - When that next lap is over, it has paid for every job that ended without it, and its hold ends.

const (
	// quickLap is the longest that a lap may take, beyond what purge.again adds.
	quickLap = 2 * time.Second
	// paceInterval is the time over which a held member's payments are compared with its new debts.
	paceInterval = 10 * time.Second
)

// pace is how a member that does not serve keeps up with its purges.
type pace struct {
	// lap is nil while nothing can be sent to it.
	lap       *lap
	returning bool

	// reading was taken up to a paceInterval ago. shortfall is nil unless it fell further behind before that.
	reading   reading
	shortfall *Shortfall
}

type lap struct {
	began time.Time
	// through is the tracker's serial at that time. debts has those that may still be unpaid.
	through uint64
	debts   []*debt
}

type reading struct {
	at         time.Time
	owed, paid int
}

// Shortfall is the figures of a healthy member that is held out, and falls further behind.
type Shortfall struct {
	Owed          int     `json:"owed"`
	PaidPerSecond float64 `json:"paid_per_second"`
	NewPerSecond  float64 `json:"new_per_second"`
}

func (s Shortfall) String() string {
	return fmt.Sprintf("it cannot keep up: it carries out %.1f purges a second, while %.1f arrive, and owes %d",
		s.PaidPerSecond, s.NewPerSecond, s.Owed)
}

// followPace ends and begins a member's laps. It reports whether a held member has now paid all that it missed.
func (tr *tracker) followPace(m *memberState) (caughtUp bool) {
	if !m.view.sendable || m.queue.failing() || m.Overflowed || len(m.debts) == 0 || m.view.serving && m.hold == nil {
		tr.stopReturning(m)
		m.pace = pace{}
		return false
	}
	m.takeReading(tr.now)
	if m.lap != nil && !m.lapIsOver() {
		if m.isBehind(tr.now) {
			tr.stopReturning(m)
		}
		return false
	}
	caughtUp = m.returning
	m.returning = m.lap != nil && m.hold != nil && !caughtUp && !m.isBehind(tr.now)
	m.lap = &lap{began: tr.now, through: tr.serial}
	for _, d := range m.debts {
		m.lap.debts = append(m.lap.debts, d)
	}
	return caughtUp
}

// lapIsOver leaves out the jobs that wait for another tier. Those cannot end, or count on the member, meanwhile.
func (m *memberState) lapIsOver() bool {
	inLap := func(mj *memberJob) bool { return mj.serial <= m.lap.through && mj.started() }
	for len(m.lap.debts) > 0 {
		if d := m.lap.debts[0]; m.debts[d.owed] == d && slices.ContainsFunc(d.waiters, inLap) {
			return false
		}
		popFront(&m.lap.debts)
	}
	return true
}

// isBehind reports whether the member's lap has taken too long. An item
// that is purged again during the wait of purge.again takes that wait twice.
func (m *memberState) isBehind(now time.Time) bool {
	return m.lap != nil && now.Sub(m.lap.began) > quickLap+2*m.view.pool.Purge.Again
}

// stopReturning lets jobs end without the member again.
func (tr *tracker) stopReturning(m *memberState) {
	if m.returning {
		m.returning = false
		tr.advanceJobsOf(m)
	}
}

func (m *memberState) takeReading(now time.Time) {
	last := m.reading
	if now.Sub(last.at) < paceInterval {
		return
	}
	m.reading = reading{now, len(m.debts), m.paid}
	m.shortfall = nil
	if growth := len(m.debts) - last.owed; !last.at.IsZero() && growth > 0 && m.hold != nil && m.isBehind(now) {
		seconds, paid := now.Sub(last.at).Seconds(), m.paid-last.paid
		m.shortfall = &Shortfall{len(m.debts), float64(paid) / seconds, float64(paid+growth) / seconds}
	}
}
