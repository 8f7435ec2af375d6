package purge

import (
	"net/netip"
	"slices"
	"time"
)

// job is a purge that has been accepted.
type job struct {
	id string
	// serial orders jobs by when they were accepted.
	serial     uint64
	acceptedAt time.Time
	caller     netip.Addr
	// subject describes the purge for the log.
	subject string
	pools   []*poolJob
	// items is the most items that any of its pools has had to remove.
	items int

	// ended is set once no member is pending, and stays set. The Service then closes finished.
	ended    bool
	finished chan struct{}
	// failure says what a pool has refused. A job that ends is done, unless it has one or is cancelled.
	failure   string
	cancelled bool
	// doneBeforeRestart is set if the job was loaded as done. It is then done again at
	// once, although its members' holds have to be acknowledged anew.
	doneBeforeRestart bool
	// countedWeight is the job's weight when it entered tracker.pending or tracker.history.
	countedWeight int
}

// poolJob is one pool's part of a job.
type poolJob struct {
	job     *job // nil only in evictedPoolJob
	pool    string
	members []*memberJob
	// absent has the members that were absent, and whose holds the job did not have to wait for. Jobs share the slice.
	absent []*memberState
	// after names the pools that must be purged first. started is set once they have been.
	after   []string
	started bool
	// items is kept until the job ends, for members that join the pool meanwhile.
	items []item
	// exchange is nil unless the pool has handoff.
	exchange *exchange
}

// memberJob is one member's part of a job.
type memberJob struct {
	poolJob *poolJob
	member  *memberState
	// serial is the job's. It is 0 for a debt that was imported.
	serial uint64
	// unpaid counts the debts that the member has yet to pay for this job.
	unpaid int
	// skipped is set if the member sent the purge itself, and is not sent it back.
	skipped bool
	// presumed is set if the job was done before a restart, and may not have asked for
	// the debts that it was given afterwards. Their refusal does not fail it.
	presumed bool
	// outcome is set if some debt was withdrawn rather than paid.
	outcome memberOutcome
}

// memberOutcome is how a member's part in a job ended, if that was Refused or Dropped.
type memberOutcome struct {
	State State  `json:"state"`
	Error string `json:"error,omitempty"`
}

// noteOutcome records that a debt was withdrawn. The first refusal outranks all else.
func (mj *memberJob) noteOutcome(outcome memberOutcome) {
	if mj.outcome.State != Refused && !mj.presumed {
		mj.outcome = outcome
	}
}

func (mj *memberJob) is(other *memberJob) bool { return mj == other }

// evictedPoolJob is the poolJob of every memberJob whose job is not in the tracker.
// It lets the job be garbage collected while its debts are still owed. It is never modified.
var evictedPoolJob = &poolJob{started: true}

// pending reports whether the job must wait for this member: it has debts unpaid,
// and some proxy may still send it requests.
func (mj *memberJob) pending() bool { return mj.unpaid > 0 && !mj.member.excused() }

// inFirstRound also holds if the pool has no rounds.
func (mj *memberJob) inFirstRound() bool {
	x := mj.poolJob.exchange
	return x == nil || x.round == 1
}

func (mj *memberJob) started() bool { return mj.poolJob.started }

func (mj *memberJob) evicted() bool { return mj.poolJob == evictedPoolJob }

func (pj *poolJob) awaitsMembers() bool { return slices.ContainsFunc(pj.members, (*memberJob).pending) }

func (pj *poolJob) pending() bool {
	return pj.awaitsMembers() || pj.exchange != nil && !pj.exchange.settled
}

func (j *job) pending() bool { return slices.ContainsFunc(j.pools, (*poolJob).pending) }

// unpaid reports whether some member, held out or not, has debts for the job.
func (j *job) unpaid() bool {
	return slices.ContainsFunc(j.pools, func(pj *poolJob) bool {
		return slices.ContainsFunc(pj.members, func(mj *memberJob) bool { return mj.unpaid > 0 }) ||
			slices.ContainsFunc(pj.absent, pj.isMissedBy)
	})
}

// blockedBy returns a pool that must be purged first and is still pending, or "".
func (pj *poolJob) blockedBy() string {
	for _, other := range pj.job.pools {
		pending := other.pending
		if other.exchange == pj.exchange { // it cannot settle before this pool has had its round
			pending = other.awaitsMembers
		}
		if slices.Contains(pj.after, other.pool) && pending() {
			return other.pool
		}
	}
	return ""
}

// weight estimates the memory that a job takes. The unit is one entry in debt.waiters.
func (j *job) weight() int {
	const memberJobWeight = 4
	weight := 0
	for _, pj := range j.pools {
		for _, mj := range pj.members {
			weight += memberJobWeight + mj.unpaid
		}
	}
	return weight
}
