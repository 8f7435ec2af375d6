package purge

import (
	"cmp"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

// memberState is what the tracker knows of one member. It outlives the member's entry
// in the pool file, since a member that comes back may still have old copies.
type memberState struct {
	ref topology.Ref
	memberRecord
	view memberView
	// peerOnly is set while only other replicas list the member.
	peerOnly bool
	// forgotten is set once the tracker has dropped it. Jobs may still name it in their status.
	forgotten bool

	debts map[*owedItem]*debt
	// unpaidJobs has the member's part of each job for which it has debts unpaid.
	unpaidJobs map[*memberJob]bool
	queue      sendQueue
	// missed counts the items that it has missed while absent, and paid all the debts that it has paid.
	missed, paid int
	pace

	// hold is nil unless the member is held out. holdAcked is set once the hold is
	// stored and every connected proxy has acknowledged it.
	hold      *topology.Hold
	holdAcked bool
	// unackedBy names those that had not, at the last look.
	unackedBy string

	// workers counts the goroutines that send its debts, and idleWorkers those of
	// them that wait on wakeWorker.
	workers, idleWorkers int
	wakeWorker           chan struct{}
}

// memberView is what the latest topology says of a member.
type memberView struct {
	// pool is nil if no pool that takes purges lists the member.
	pool  *config.Pool
	place health.Location
	// serving is set while proxies send it requests.
	serving bool
	// healthy is set while it is up and not drained, whether or not it is serving.
	healthy bool
	// sendable is set while purges are sent to it. If they are not, reason says why.
	sendable bool
	reason   string
	// transient is memberRecord.Transient.
	transient bool
}

// isTransient reports whether a cache cannot come back once it has gone.
func isTransient(pool *topology.Pool, m topology.Member) bool {
	if successor, replaced := pool.Member(m.ReplacedBy); replaced {
		return discovery.TraitsOf(successor.Entry).StableIdentity
	}
	return !discovery.TraitsOf(m.Entry).MayReturn(m.Name)
}

func viewOf(pool *topology.Pool, m topology.Member) memberView {
	drained := m.State == topology.Drained
	// A member that is down pays when it recovers. It is tried all the same if it is
	// drained, or if its pool may have to fail open and so need it sooner.
	worthTrying := m.Health.State != health.Down || drained || !pool.Live
	return memberView{
		pool:      pool.Config,
		place:     m.Location,
		serving:   pool.IsServing(m.Name),
		healthy:   m.Health.State == health.Up && !drained,
		sendable:  m.Address.IsValid() && worthTrying,
		reason:    m.Health.Reason,
		transient: isTransient(pool, m),
	}
}

func byRef(a, b *memberState) int {
	return cmp.Or(cmp.Compare(a.ref.Pool, b.ref.Pool), cmp.Compare(a.ref.Member, b.ref.Member))
}

// owes reports whether the member may have a copy that was purged.
func (m *memberState) owes() bool { return len(m.debts) > 0 || m.Overflowed || m.MissedFrom > 0 }

// excused reports whether jobs may end without the member, because it stays out until it has paid for them.
func (m *memberState) excused() bool { return m.holdAcked && !m.returning }

// absent reports whether no pool that takes purges lists the member's address, so that nothing can be sent to it.
func (m *memberState) absent() bool { return m.removed() && m.view.pool == nil }

// removed reports whether the pool file has stopped listing the member under this name.
func (m *memberState) removed() bool { return !m.RemovedAt.IsZero() }

// renamed reports whether the member's pool lists its address under another name
// instead. The old name's debts are still sent to that address.
func (m *memberState) renamed() bool {
	return m.removed() && m.view.pool != nil && m.view.pool.Name == m.ref.Pool
}

// keepingUp reports whether the member is serving, and its purges are succeeding.
func (m *memberState) keepingUp() bool { return m.view.serving && !m.queue.failing() }

// unreachable reports whether a member that should answer purges gave no response to one.
func (m *memberState) unreachable() bool {
	shouldAnswer := m.view.serving || m.view.healthy
	return shouldAnswer && m.queue.failing() && !m.queue.lastFailure.answered
}

// whyUnpaid tells an operator why the member has not paid its debts.
func (m *memberState) whyUnpaid() string {
	switch {
	case m.Overflowed:
		return topology.Hold{Overflowed: true}.Reason(m.ref)
	case m.hold != nil && !m.holdAcked:
		return "not serving, but that has yet to be acknowledged by " + cmp.Or(m.unackedBy, "the proxies")
	case !m.view.sendable:
		return m.view.reason
	case m.queue.failing():
		return m.queue.lastFailure.failure
	case m.shortfall != nil:
		return m.shortfall.String()
	default:
		return "no answer yet"
	}
}

// nextDebt is sendQueue.next, except that it returns nothing while the member is not sendable.
func (m *memberState) nextDebt(now time.Time) (d *debt, askAgain time.Time) {
	if !m.view.sendable {
		return nil, time.Time{}
	}
	return m.queue.next(now)
}
