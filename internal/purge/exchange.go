package purge

import (
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
)

// While caches ask each other for copies, one that has been purged can refill from one that has not.
// So a job purges such caches in rounds:
//
//  1. After the first round, every old copy was taken during that round. A cache hands on no copy
//     for handoff.MinCopyAge after it took it, so for that long none of these can spread.
//  2. The next round begins once the asks in flight have ended, and removes them. It settles the
//     matter if it ends in time. Otherwise it counts as a first round.
//
// Where that cannot work, because the rounds are slow or some cache is outdated, the job pauses
// the asks (pause.go). One round under the pause is then enough.

// maxUnpausedRounds bounds the rounds of a job that keeps running out of time.
const maxUnpausedRounds = 4

// exchange is those pools of a job among which handoff can carry copies. The job waits until it is settled.
type exchange struct {
	pools   []*poolJob
	settled bool

	// asking covers all the time since the job was accepted. One round is enough while it is zero.
	asking
	// round counts from 1. began is when this round did, and previousBegan the one before.
	round                int
	began, previousBegan time.Time
	// nextRoundAt is zero until this round has ended.
	nextRoundAt time.Time
	// slow is set once rounds have proved too slow, and underPause if this one began under a settled pause.
	slow, underPause bool
}

// asking is how the caches of some pools may be asking each other. The zero value stands for not at all.
type asking struct {
	// askTime is the longest that one source may take over an ask.
	askTime  time.Duration
	outdated bool
}

func (a asking) with(other asking) asking {
	return asking{max(a.askTime, other.askTime), a.outdated || other.outdated}
}

// recentAsking is how a pool was asked under an earlier topology, which some proxy may go by until a time.
type recentAsking struct {
	asking
	until time.Time
}

func askingOf(top *topology.Topology, pool string) asking {
	askTime := top.AskTime(pool)
	if askTime == 0 {
		return asking{}
	}
	return asking{askTime, top.Pools[pool].Handoff.Outdated}
}

// noteAsking is called as one topology gives way to the next. Before the first, any pool may have been asked.
func (tr *tracker) noteAsking(before, after *topology.Topology) {
	maps.DeleteFunc(tr.askedLately, func(_ string, a recentAsking) bool { return tr.now.After(a.until) })
	for name, pool := range after.Pools {
		var was asking
		switch {
		case before != nil && before.Pools[name] != nil:
			was = askingOf(before, name)
		case before == nil && pool.Handoff != nil && len(tr.members) > 0:
			was = asking{handoff.TryTimeout(pool.Config), pool.Handoff.Outdated}
		}
		if was != (asking{}) && (before == nil || was != askingOf(after, name)) {
			tr.askedLately[name] = recentAsking{was.with(tr.askedLately[name].asking), tr.now.Add(snapshot.RuntimeTTL)}
		}
	}
}

// followAsking adds to an exchange how its pools are being asked now.
func (tr *tracker) followAsking(x *exchange) {
	for _, pj := range x.pools {
		x.asking = x.with(askingOf(tr.topology, pj.pool))
		if recent := tr.askedLately[pj.pool]; !tr.now.After(recent.until) {
			x.asking = x.with(recent.asking)
		}
	}
}

// formExchanges groups a job's pools that have handoff. Their items stay on record until
// the exchange is settled, so that a restart purges every member again.
func (tr *tracker) formExchanges(j *job) {
	for _, first := range j.pools {
		if first.exchange != nil || tr.topology.Handoffs.Settings(first.pool) == nil {
			continue
		}
		x := &exchange{pools: []*poolJob{first}, round: 1}
		first.exchange = x
		for i := 0; i < len(x.pools); i++ {
			partners := tr.topology.Handoffs.Partners(x.pools[i].pool)
			for _, pj := range j.pools {
				if pj.exchange == nil && slices.Contains(partners, pj.pool) {
					pj.exchange = x
					x.pools = append(x.pools, pj)
				}
			}
		}
		for _, pj := range x.pools {
			for _, it := range pj.items {
				tr.ensureOwedItem(pj.pool, it).pin(pj)
			}
		}
		tr.exchanges[x] = true
		tr.followAsking(x)
	}
}

func (x *exchange) needsPause() bool { return x.outdated || x.slow }

// roundEnded reports whether every member has paid for this round, or is held out.
func (x *exchange) roundEnded() bool {
	return !slices.ContainsFunc(x.pools, func(pj *poolJob) bool { return !pj.started || pj.awaitsMembers() })
}

// endRound settles an exchange whose round has just ended, or plans the next round.
func (tr *tracker) endRound(x *exchange) {
	timeAllowed := handoff.MinCopyAge - x.askTime // nginx dates a copy by the start of its ask
	inTime := x.round > 1 && tr.now.Sub(x.previousBegan) < timeAllowed
	if x.askTime == 0 || x.underPause || inTime && !x.needsPause() || !x.hasItems(tr) {
		tr.settle(x)
		return
	}
	// The first round may have waited for a sick member, so only a later one shows that the next would be late too.
	x.slow = x.round >= maxUnpausedRounds || x.round > 1 && 2*tr.now.Sub(x.began)+x.askTime >= timeAllowed
	x.nextRoundAt = tr.now.Add(x.askTime)
	tr.roundJustEnded = true
}

func (x *exchange) hasItems(tr *tracker) bool {
	return slices.ContainsFunc(x.pools, func(pj *poolJob) bool { return len(tr.pinnedItems(pj)) > 0 })
}

// pinnedItems returns those of a pool's items that have not been refused.
func (tr *tracker) pinnedItems(pj *poolJob) (pinned []*owedItem) {
	for _, it := range pj.items {
		if owed := tr.owedItems[itemKey{pj.pool, it}]; owed != nil && slices.Contains(owed.pins, pj) {
			pinned = append(pinned, owed)
		}
	}
	return pinned
}

func (tr *tracker) settle(x *exchange) {
	x.settled = true
	delete(tr.exchanges, x)
	for _, pj := range x.pools {
		for _, owed := range tr.pinnedItems(pj) {
			tr.unpin(owed, pj)
		}
	}
}

// beginDueRounds begins the rounds whose time has come. It reports whether some other is still waiting.
func (tr *tracker) beginDueRounds() (waiting bool) {
	var due []*exchange
	for x := range tr.exchanges {
		switch {
		case x.nextRoundAt.IsZero():
		case tr.now.Before(x.nextRoundAt), x.needsPause() && !tr.isPaused(x):
			waiting = true
		default:
			due = append(due, x)
		}
	}
	slices.SortFunc(due, func(a, b *exchange) int { return byJobSerial(a.pools[0].job, b.pools[0].job) })
	for _, x := range due {
		tr.beginRound(x)
		tr.advance(x.pools[0].job)
	}
	return waiting
}

// beginRound makes every cache that could have taken a copy owe the items again, even one that has joined meanwhile.
func (tr *tracker) beginRound(x *exchange) {
	x.round++
	x.previousBegan, x.began, x.nextRoundAt = x.began, tr.now, time.Time{}
	x.underPause = x.needsPause()
	members := tr.membersByPool()
	for _, pj := range x.pools {
		for _, m := range members[pj.pool] {
			if !m.absent() && !slices.ContainsFunc(pj.members, func(mj *memberJob) bool { return mj.member == m }) {
				pj.members = append(pj.members, &memberJob{poolJob: pj, member: m, serial: pj.job.serial})
				tr.unsaved.jobs[pj.job.id] = true
			}
		}
		items := tr.pinnedItems(pj)
		for _, mj := range pj.members {
			m := mj.member
			if mj.skipped || m.Overflowed || m.forgotten {
				continue
			}
			for _, owed := range items {
				m.oweAgain(owed, mj)
			}
			tr.runnable[m] = true
		}
	}
}

// whyUnsettled tells an operator what an exchange waits for between two rounds, or returns "".
func (x *exchange) whyUnsettled(tr *tracker) string {
	if x == nil || x.settled || x.nextRoundAt.IsZero() {
		return ""
	}
	for _, pj := range x.pools {
		if p := tr.pauses[pj.pool]; x.needsPause() && p != nil && p.unackedBy != "" {
			return "waiting to purge again, until handoff is paused on " + p.unackedBy
		}
	}
	return "waiting to purge again, until the asks in flight have ended"
}
