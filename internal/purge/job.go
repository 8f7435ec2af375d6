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

	// done is set once no member is pending, and stays set. The Service then closes finished.
	done     bool
	finished chan struct{}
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
	// after names the pools that must be purged first. started is set once they have been.
	after   []string
	started bool
	// items is kept only until the start, for members that join the pool before then.
	items []item
}

// memberJob is one member's part of a job.
type memberJob struct {
	poolJob *poolJob
	member  *memberState
	// unpaid counts the debts that the member has yet to pay for this job.
	unpaid int
	// skipped is set if the member sent the purge itself, and is not sent it back.
	skipped bool
}

// evictedPoolJob is the poolJob of every memberJob whose job is not in the tracker.
// It lets the job be garbage collected while its debts are still owed. It is never modified.
var evictedPoolJob = &poolJob{started: true}

// pending reports whether the job must wait for this member: it has debts unpaid,
// and some proxy may still send it requests.
func (mj *memberJob) pending() bool { return mj.unpaid > 0 && !mj.member.holdAcked }

func (mj *memberJob) started() bool { return mj.poolJob.started }

func (mj *memberJob) evicted() bool { return mj.poolJob == evictedPoolJob }

func (pj *poolJob) pending() bool { return slices.ContainsFunc(pj.members, (*memberJob).pending) }

func (j *job) pending() bool { return slices.ContainsFunc(j.pools, (*poolJob).pending) }

// blockedBy returns a pool that must be purged first and is still pending, or "".
func (pj *poolJob) blockedBy() string {
	for _, other := range pj.job.pools {
		if slices.Contains(pj.after, other.pool) && other.pending() {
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
