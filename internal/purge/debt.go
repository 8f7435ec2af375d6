package purge

import (
	"slices"
	"time"
)

// itemKey identifies an owedItem.
type itemKey struct {
	pool string
	item item
}

// owedItem is an item that some members of one pool owe. It is the unit of storage,
// so that a URL is stored once however many members and jobs it concerns.
type owedItem struct {
	// serial is its key in the store.
	serial uint64
	pool   string
	item   item
	// acceptedThrough is the serial of the last job for which some member has removed the item.
	acceptedThrough uint64
	debtors         []*memberState
	// pins has the parts of jobs that may ask for it in a further round. It stays on record for them.
	pins []*poolJob
}

func (o *owedItem) pin(pj *poolJob) {
	if !slices.Contains(o.pins, pj) {
		o.pins = append(o.pins, pj)
	}
}

func (tr *tracker) unpin(owed *owedItem, pj *poolJob) {
	owed.pins = slices.DeleteFunc(owed.pins, func(other *poolJob) bool { return other == pj })
	tr.noteItemChanged(owed)
}

// noteItemChanged has an owedItem stored again, or removed if nothing needs it.
func (tr *tracker) noteItemChanged(owed *owedItem) {
	if len(owed.debtors) == 0 {
		delete(tr.refused, owed)
	}
	if len(owed.debtors)+len(owed.pins) == 0 {
		delete(tr.owedItems, itemKey{owed.pool, owed.item})
	}
	tr.unsaved.items[owed] = true
}

// debt is one member's duty to remove one item, for all the jobs that ask for it.
type debt struct {
	owed *owedItem
	// waiters are the jobs that wait for the item to be removed. The attempt in progress
	// counts only for the first covered of them. The others arrived or started after it
	// was sent, when the member may have fetched the old copy again, and need another.
	waiters []*memberJob
	covered int

	// queued is set from when the debt enters the send queue until it is paid for the
	// covered waiters. That includes the time in flight.
	queued bool
	// failed is set if an attempt has failed since it was queued.
	failed bool
	// refusal describes the member's definitive refusal, unless it has accepted since.
	// refusedThrough is the serial of the last job that the refused request counted for.
	refusal        string
	refusedThrough uint64
	// withdrawn is set once no job wants the debt paid. The send queue then skips it.
	withdrawn bool
	// repeatAt is when the second request of purge.again is due. It is zero until the
	// first has succeeded.
	repeatAt time.Time
}

// ensureOwedItem returns a pool's owedItem, creating it if need be.
func (tr *tracker) ensureOwedItem(pool string, it item) *owedItem {
	key := itemKey{pool, it}
	owed := tr.owedItems[key]
	if owed == nil {
		owed = &owedItem{serial: tr.nextSerial(), pool: pool, item: it}
		tr.owedItems[key] = owed
	}
	tr.unsaved.items[owed] = true
	return owed
}

// addDebt makes the member owe an item for a job. If it already owes the item, the
// job joins that debt's waiters. The caller queues the debt.
func (m *memberState) addDebt(owed *owedItem, mj *memberJob) {
	d := m.debts[owed]
	if d == nil {
		d = &debt{owed: owed}
		m.debts[owed] = d
		owed.debtors = append(owed.debtors, m)
	}
	n := len(d.waiters)
	if n > 0 && d.waiters[n-1] == mj {
		return // the job names the item twice
	}
	if n == cap(d.waiters) {
		// Rather than grow the slice, drop the waiters whose jobs were evicted, so that a
		// member that is long down takes bounded memory. One stays, to keep the debt owed
		// if the other jobs fail or are cancelled.
		if i := slices.IndexFunc(d.waiters[d.covered:], (*memberJob).evicted); i >= 0 {
			kept := d.covered + i + 1
			rest := slices.DeleteFunc(d.waiters[kept:], (*memberJob).evicted)
			d.waiters = d.waiters[:kept+len(rest)]
		}
	}
	d.waiters = append(d.waiters, mj)
	mj.unpaid++
}

// oweAgain makes sure that the member is sent an item for a job once more, after any request in flight.
func (m *memberState) oweAgain(owed *owedItem, mj *memberJob) {
	switch d := m.debts[owed]; {
	case d == nil:
		m.addDebt(owed, mj)
	case !slices.Contains(d.waiters[d.covered:], mj):
		d.waiters = append(d.waiters, mj)
		mj.unpaid++
	}
	m.unpaidJobs[mj] = true
	m.queue.add(m.debts[owed])
}

// addDebtWithoutJob makes the member owe an item whose job is not in the tracker,
// and queues the debt.
func (m *memberState) addDebtWithoutJob(owed *owedItem, jobSerial uint64) {
	m.addDebt(owed, &memberJob{poolJob: evictedPoolJob, member: m, serial: jobSerial})
	m.queue.add(m.debts[owed])
}

// beginAttempt decides which waiters the request that is about to be sent counts for:
// those whose pool has started. It moves them to the front.
func (d *debt) beginAttempt() {
	d.covered = 0
	for i, mj := range d.waiters {
		if mj.started() {
			d.waiters[i], d.waiters[d.covered] = d.waiters[d.covered], d.waiters[i]
			d.covered++
		}
	}
}

// lastCovered returns the serial of the last job that the latest request counts for.
func (d *debt) lastCovered() uint64 {
	var last uint64
	for _, mj := range d.waiters[:d.covered] {
		last = max(last, mj.serial)
	}
	return last
}

// recordResult takes the result of sending a debt to a member. If again is not zero,
// the debt is paid only by a second success, that long after the first.
func (tr *tracker) recordResult(m *memberState, d *debt, result sendResult, again time.Duration, now time.Time) {
	tr.now = now
	if m.debts[d.owed] != d {
		return // the debt was dropped while the request was in flight
	}
	if !result.ok() {
		m.queue.noteFailure(d, result, now)
		if result.refused {
			d.refusal, d.refusedThrough = result.failure, d.lastCovered()
			tr.refused[d.owed] = true
		}
		if tr.refused[d.owed] {
			tr.failIfRefused(d.owed)
		}
		return
	}
	d.refusal = ""
	d.owed.acceptedThrough = max(d.owed.acceptedThrough, d.lastCovered())
	tr.unsaved.items[d.owed] = true
	m.queue.noteSuccess(d)
	if again > 0 && d.repeatAt.IsZero() && slices.ContainsFunc(d.waiters[:d.covered], (*memberJob).inFirstRound) {
		m.queue.addRepeat(d, now.Add(again))
		return
	}
	tr.pay(m, d)
}

// pay credits a debt's covered waiters, and advances their jobs. If other waiters
// remain, the debt stays, and is sent again for them.
func (tr *tracker) pay(m *memberState, d *debt) {
	m.paid++
	paid := d.waiters[:d.covered]
	*d = debt{owed: d.owed, waiters: d.waiters[d.covered:]}
	if len(d.waiters) == 0 {
		tr.removeDebt(m, d.owed)
	} else {
		m.queue.add(d)
	}
	for _, mj := range paid {
		mj.unpaid--
		if mj.unpaid == 0 {
			delete(m.unpaidJobs, mj)
			tr.advance(mj.poolJob.job)
		}
	}
}

// withdraw stops the matching waiters from waiting for a member's debt, if it has that debt,
// and returns them. A debt without waiters is removed. The caller advances the jobs.
func (tr *tracker) withdraw(m *memberState, owed *owedItem, match func(*memberJob) bool, outcome memberOutcome) []*memberJob {
	d := m.debts[owed]
	if d == nil || !slices.ContainsFunc(d.waiters, match) {
		return nil
	}
	var kept, withdrawn []*memberJob
	covered := 0
	for i, mj := range d.waiters {
		if match(mj) {
			withdrawn = append(withdrawn, mj)
			continue
		}
		kept = append(kept, mj)
		if i < d.covered {
			covered++
		}
	}
	d.waiters, d.covered = kept, covered
	tr.unsaved.items[owed] = true
	if len(kept) == 0 {
		tr.removeDebt(m, owed)
		m.queue.withdraw(d)
	}
	if !m.owes() {
		tr.releaseHold(m)
	}
	for _, mj := range withdrawn {
		mj.noteOutcome(outcome)
		mj.unpaid--
		if mj.unpaid == 0 {
			delete(m.unpaidJobs, mj)
		}
	}
	return withdrawn
}

// removeDebt removes a member's debt, and the owedItem too if no other member owes it.
func (tr *tracker) removeDebt(m *memberState, owed *owedItem) {
	delete(m.debts, owed)
	owed.debtors = slices.DeleteFunc(owed.debtors, func(other *memberState) bool { return other == m })
	tr.noteItemChanged(owed)
}

// dropDebts removes all of a member's debts without crediting the jobs that wait for them.
func (tr *tracker) dropDebts(m *memberState) {
	for owed := range m.debts {
		tr.removeDebt(m, owed)
	}
	m.debts = map[*owedItem]*debt{} // an emptied map would keep its memory
	m.queue.clear()
	tr.unsaved.members[m.ref] = true
}

// forgive treats a member as having no old copy: it owes nothing, and no job waits for it.
func (tr *tracker) forgive(m *memberState) {
	tr.dropDebts(m)
	m.Overflowed = false
	tr.clearMissed(m)
	for mj := range m.unpaidJobs {
		mj.unpaid = 0
		delete(m.unpaidJobs, mj)
		tr.advance(mj.poolJob.job)
	}
}
