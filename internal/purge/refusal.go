package purge

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"ringkeeper/internal/topology"
)

// reviewInterval is the longest time between two reviews of the items that have been refused.
const reviewInterval = time.Second

// definitive reports whether a status that is not in purge.ok would be the same on every retry.
func definitive(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusConflict, http.StatusLocked, http.StatusTooEarly, http.StatusTooManyRequests:
		return false
	case http.StatusNotImplemented, http.StatusHTTPVersionNotSupported:
		return true
	default:
		return status < http.StatusInternalServerError
	}
}

// reviewRefusals decides again on each refused item, since the members that it waited for may have gone.
func (tr *tracker) reviewRefusals(now time.Time) {
	if now.Before(tr.nextReview) {
		return
	}
	tr.nextReview = now.Add(reviewInterval)
	for owed := range tr.refused {
		tr.failIfRefused(owed)
	}
}

// failIfRefused withdraws an item from the jobs for which its pool has refused it, and fails them.
//
// A pool has refused once some member has, none has accepted, and no answer is awaited. An
// acceptance stops counting if every member of the pool owes the item, since the debts could
// then hold the whole pool out. A pool that no site uses fails no job, and goes on owing.
func (tr *tracker) failIfRefused(owed *owedItem) {
	refuser, through := owed.refusedThrough()
	if refuser == nil || tr.hosts.isIdle(owed.pool) {
		return
	}
	keepAccepted := !tr.wholePoolOwes(owed, refuser)
	fails := func(mj *memberJob) bool {
		accepted := keepAccepted && mj.serial <= owed.acceptedThrough
		return mj.started() && mj.serial <= through && !accepted
	}
	why := fmt.Sprintf("pool %s refused %s: %s", owed.pool, owed.item.describe(), refuser.debts[owed].refusal)

	var failed []*memberJob
	for _, m := range slices.Clone(owed.debtors) {
		outcome := memberOutcome{State: Dropped}
		if refusal := m.debts[owed].refusal; refusal != "" {
			outcome = memberOutcome{State: Refused, Error: refusal}
		}
		failed = append(failed, tr.withdraw(m, owed, fails, outcome)...)
	}
	// Only now may jobs advance, or a tier in front would be started with the item.
	for _, mj := range failed {
		if !mj.evicted() && !mj.presumed {
			tr.unpin(owed, mj.poolJob)
			tr.withdrawMissed(mj.poolJob, owed.item)
			tr.withdrawFromTiersInFront(mj.poolJob, owed.item)
			tr.fail(mj.poolJob.job, why)
		}
	}
	for _, mj := range failed {
		tr.advance(mj.poolJob.job)
	}
}

// refusedThrough returns a member that has refused the item, and the serial of the last job
// for which no other answer is awaited. It returns nil if there is no such member or job.
func (o *owedItem) refusedThrough() (refuser *memberState, through uint64) {
	for _, m := range o.debtors {
		if d := m.debts[o]; d.refusal != "" && (refuser == nil || d.refusedThrough > through) {
			refuser, through = m, d.refusedThrough
		}
	}
	for _, m := range o.debtors {
		d := m.debts[o]
		if !m.willAnswer(d) {
			continue
		}
		if d.refusal == "" {
			return nil, 0
		}
		through = min(through, d.refusedThrough)
	}
	return refuser, through
}

// willAnswer reports whether to wait for a member's answer to a debt. One that does
// not serve is waited for only until it fails in some way other than a refusal.
func (m *memberState) willAnswer(d *debt) bool {
	faulty := (d.failed && d.refusal == "") || (m.queue.failing() && !m.queue.lastFailure.refused)
	return m.view.serving || (m.view.sendable && !faulty)
}

// wholePoolOwes reports whether every member that is listed with the refuser owes an
// item for a job that counts as accepted. It goes by address, since names can change.
func (tr *tracker) wholePoolOwes(owed *owedItem, refuser *memberState) bool {
	if tr.topology == nil || refuser.view.pool == nil {
		return false
	}
	accepted := func(mj *memberJob) bool { return mj.serial <= owed.acceptedThrough }
	isClear := func(listed topology.Member) bool {
		return listed.Address.IsValid() && !slices.ContainsFunc(owed.debtors, func(m *memberState) bool {
			return m.Address == listed.Address && slices.ContainsFunc(m.debts[owed].waiters, accepted)
		})
	}
	return !slices.ContainsFunc(tr.topology.Pools[refuser.view.pool.Name].Members, isClear)
}

// withdrawFromTiersInFront takes a refused item from the pools that wait for the refusing one,
// since they would only fetch the old copy again. A rewrite can give a URL another form
// there, which is recognised only if it is the pool's one item.
func (tr *tracker) withdrawFromTiersInFront(behind *poolJob, refused item) {
	for _, pj := range behind.job.pools {
		if pj.started || !slices.Contains(pj.after, behind.pool) {
			continue
		}
		it := refused
		if len(pj.items) == 1 && behind.job.items <= 1 {
			it = pj.items[0]
		}
		tr.withdrawMissed(pj, it)
		owed := tr.owedItems[itemKey{pj.pool, it}]
		if owed == nil {
			continue
		}
		tr.unpin(owed, pj)
		for _, mj := range pj.members {
			tr.withdraw(mj.member, owed, mj.is, memberOutcome{State: Dropped})
		}
	}
}

// fail gives a job the first reason for its failure. A job that was done is announced again.
func (tr *tracker) fail(j *job, why string) {
	if j.ended && j.failure == "" {
		tr.justFinished = append(tr.justFinished, j)
	}
	j.failure = cmp.Or(j.failure, why)
	tr.unsaved.jobs[j.id] = true
}

// describe names an item in a message. A tag may be private, and is left out.
func (it item) describe() string {
	switch {
	case it.Tag != "":
		return "the key"
	case it.Prefix:
		return "the prefix"
	case it.URI == "":
		return "the request"
	default:
		return fmt.Sprintf("%.200q", it.Host+string(it.URI))
	}
}
