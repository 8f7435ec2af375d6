package purge

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/topology"
)

const (
	// MaxPending bounds the purges that are not done and, separately, the finished
	// ones whose outcome is kept.
	MaxPending = 10_000
	// maxWeight bounds the memory of each of those two sets. See job.weight.
	maxWeight = 2_000_000
)

// ErrFull refuses a purge while too many others are not done.
var ErrFull = refuse(Full,
	"too many purges are not yet done; try again shortly, and drain any member that keeps failing them")

// tracker is the state of every job, member and debt. Service.mu guards it. It has no
// clock and does no I/O: it leaves work for the Service in its last four fields.
type tracker struct {
	// topology is the one that members was last synced with.
	topology *topology.Topology
	// now is the latest time that the tracker has been told.
	now time.Time
	// membersChanged makes the next syncMembers do its work even if the topology is the same.
	membersChanged bool
	members        map[topology.Ref]*memberState
	owedItems      map[itemKey]*owedItem
	// refused has the items that some member has refused. nextReview is when to go through them again.
	refused    map[*owedItem]bool
	nextReview time.Time
	// serial is the last number given to a job or an owedItem.
	serial uint64

	// jobs has every job in pending or history, by ID.
	jobs map[string]*job
	// pending has the jobs that are not done, and history the latest that are, oldest first.
	pending map[*job]bool
	history []*job
	// pendingWeight and historyWeight are the sums of their jobs' countedWeight.
	pendingWeight, historyWeight int

	// exchanges has those that are not settled. askedLately and pauses are by pool.
	exchanges   map[*exchange]bool
	askedLately map[string]recentAsking
	pauses      map[string]*pause

	// missed has, by pool, what its absent members have missed.
	missed map[string]*missedLog
	hosts  hostHistory

	// runnable has the members that may need a worker started or woken.
	runnable map[*memberState]bool
	// justFinished has the jobs that have ended, or whose outcome has changed, and have yet to be announced.
	justFinished []*job
	// roundJustEnded is set when an exchange has begun to wait for its next round.
	roundJustEnded bool
	// unsaved names what has yet to be stored.
	unsaved dirtySet
}

func newTracker() *tracker {
	return &tracker{
		members:     map[topology.Ref]*memberState{},
		owedItems:   map[itemKey]*owedItem{},
		refused:     map[*owedItem]bool{},
		jobs:        map[string]*job{},
		pending:     map[*job]bool{},
		exchanges:   map[*exchange]bool{},
		askedLately: map[string]recentAsking{},
		missed:      map[string]*missedLog{},
		pauses:      map[string]*pause{},
		runnable:    map[*memberState]bool{},
		unsaved:     newDirtySet(),
	}
}

func (tr *tracker) nextSerial() uint64 {
	tr.serial++
	return tr.serial
}

// submit adds a job if there is room for it. It does nothing if the ID is known.
func (tr *tracker) submit(id string, items poolItems, caller netip.Addr, subject string, now time.Time) error {
	if tr.jobs[id] != nil {
		return nil
	}
	if err := tr.checkCapacity(items); err != nil {
		return err
	}
	tr.addJob(id, items, caller, subject, now)
	tr.reconcile(now) // so that the holds are saved together with the job
	return nil
}

// checkCapacity returns a *Refusal if there is no room for a purge of these items.
func (tr *tracker) checkCapacity(items poolItems) error {
	requests := 0
	for _, m := range tr.members {
		if m.absent() {
			continue
		}
		added, owed := len(items[m.ref.Pool]), len(m.debts)
		requests += added
		// Refuse a burst rather than let it overflow a healthy member, which would be held out.
		if added > 0 && m.keepingUp() && owed > 0 && owed+added > topology.MaxDebts {
			return refuse(Full, "%s has %d purges still to be sent; try again shortly", m.ref, owed)
		}
	}
	if requests > maxRequests {
		return refuse(TooLarge, "these URLs would take over %d requests to members; %s", maxRequests, splitTheCall)
	}
	if len(tr.pending) >= MaxPending || tr.pendingWeight+requests > maxWeight {
		return ErrFull
	}
	return nil
}

// addJob creates a job, gives every member of its pools a debt for each item, and
// starts the pools that wait for no other.
func (tr *tracker) addJob(id string, items poolItems, caller netip.Addr, subject string, now time.Time) {
	tr.now = now
	j := &job{
		id:         id,
		serial:     tr.nextSerial(),
		acceptedAt: now,
		caller:     caller,
		subject:    subject,
		finished:   make(chan struct{}),
	}
	members := tr.membersByPool()
	for _, pool := range slices.Sorted(maps.Keys(items)) {
		pj := &poolJob{job: j, pool: pool, after: tiersBehind(tr.topology.Config, pool), items: items[pool]}
		j.pools = append(j.pools, pj)
		j.items = max(j.items, len(pj.items))
		tr.addMembers(pj, slices.SortedFunc(slices.Values(members[pool]), byRef), items)
	}
	tr.addPending(j)
	tr.formExchanges(j)
	tr.unsaved.jobs[j.id] = true
	tr.advance(j)
}

// addMembers gives each of a pool's members its part in a new job, which has the given items in all.
func (tr *tracker) addMembers(pj *poolJob, members []*memberState, all poolItems) {
	skipped := skippedCaller(tr.topology.Pools[pj.pool], pj.job.caller)
	var absent []*memberState
	for _, m := range members {
		switch {
		case m.absent():
			absent = append(absent, m)
		case m.ref.Member == skipped:
			pj.members = append(pj.members, &memberJob{poolJob: pj, member: m, skipped: true})
		case m.removed() && slices.Equal(pj.items, all[m.view.pool.Name]): // it gets them in the pool that lists it
		default:
			tr.addMemberJob(pj, m)
		}
	}
	tr.addAbsent(pj, absent)
}

// skippedCaller returns the name of the member that sent a purge, if its pool has
// purge.skip_caller, or else "". Where several members share the caller's address,
// any of them may have been the caller, so none is skipped. Nor is one that may
// refill from another by handoff.
func skippedCaller(pool *topology.Pool, caller netip.Addr) string {
	if pool == nil || !pool.Config.Purge.SkipCaller || pool.Handoff != nil || !caller.IsValid() {
		return ""
	}
	name := ""
	for _, m := range pool.Members {
		if m.Address.Addr() != caller {
			continue
		}
		if name != "" {
			return ""
		}
		name = m.Name
	}
	return name
}

// addMemberJob makes a member owe the items of a poolJob that has not started.
func (tr *tracker) addMemberJob(pj *poolJob, m *memberState) {
	mj := &memberJob{poolJob: pj, member: m, serial: pj.job.serial}
	pj.members = append(pj.members, mj)
	m.unpaidJobs[mj] = true
	if m.Overflowed {
		mj.unpaid = 1 // no debt is recorded, so only forgive can clear this
		return
	}
	for _, it := range pj.items {
		m.addDebt(tr.ensureOwedItem(pj.pool, it), mj)
	}
}

func (tr *tracker) addPending(j *job) {
	tr.jobs[j.id] = j
	tr.pending[j] = true
	j.countedWeight = j.weight()
	tr.pendingWeight += j.countedWeight
}

// advance starts each pool of a job whose tiers behind have been purged, ends the rounds that are over,
// and finishes the job if it waits for nothing. Call it whenever a member stops being pending.
// The job is nil if it has been evicted.
func (tr *tracker) advance(j *job) {
	if j == nil || j.ended {
		return
	}
	for progress := true; progress; {
		progress = false
		for _, pj := range j.pools {
			if !pj.started && (j.doneBeforeRestart || pj.blockedBy() == "") {
				tr.start(pj)
			}
			if x := pj.exchange; x != nil && !x.settled && x.nextRoundAt.IsZero() && x.roundEnded() {
				tr.endRound(x)
				progress = true
			}
		}
	}
	if j.doneBeforeRestart || !j.pending() {
		tr.finish(j)
	}
}

// start puts a poolJob's debts in its members' send queues.
func (tr *tracker) start(pj *poolJob) {
	pj.started = true
	if x := pj.exchange; x != nil && x.began.IsZero() {
		x.began = tr.now
	}
	for _, it := range pj.items {
		owed := tr.owedItems[itemKey{pj.pool, it}]
		for _, mj := range pj.members {
			if d := mj.member.debts[owed]; d != nil {
				mj.member.queue.add(d)
				tr.runnable[mj.member] = true
			}
		}
	}
}

// finish marks a job as ended, and moves it from pending to history.
func (tr *tracker) finish(j *job) {
	j.ended = true
	tr.justFinished = append(tr.justFinished, j)
	if !j.doneBeforeRestart {
		tr.unsaved.jobs[j.id] = true
	}

	delete(tr.pending, j)
	for _, pj := range j.pools {
		pj.items = nil
	}
	tr.pendingWeight -= j.countedWeight

	j.countedWeight = j.weight() // less than before, by the debts that were paid
	tr.history = append(tr.history, j)
	tr.historyWeight += j.countedWeight

	// The newest job stays whatever it weighs, so that its caller can read the outcome.
	for len(tr.history) > MaxPending || (tr.historyWeight > maxWeight && len(tr.history) > 1) {
		tr.evictOldest()
	}
}

// evictOldest forgets the oldest finished job. Its unpaid debts stay owed.
func (tr *tracker) evictOldest() {
	j := popFront(&tr.history)
	tr.historyWeight -= j.countedWeight
	delete(tr.jobs, j.id)
	tr.unsaved.jobs[j.id] = true
	for _, pj := range j.pools {
		for _, mj := range pj.members {
			mj.poolJob = evictedPoolJob
			delete(mj.member.unpaidJobs, mj)
		}
	}
}
