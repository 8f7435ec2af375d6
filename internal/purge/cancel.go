package purge

import (
	"context"
	"maps"
	"slices"
	"time"
)

const (
	// maxListed bounds the result of List.
	maxListed = 1000
	// failureRetention is how long after it was accepted a failed purge is listed.
	failureRetention = 24 * time.Hour
)

// List returns the purges that are pending or still owed, and recent failures, newest first.
// Of more than maxListed, it prefers the oldest that are pending, which are those that are stuck.
func (s *Service) List(context.Context) ([]Status, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tracker.list(time.Now()), nil
}

func (tr *tracker) list(now time.Time) []Status {
	jobs := slices.SortedFunc(maps.Keys(tr.pending), byJobSerial)
	for _, j := range slices.Backward(tr.history) {
		recentFailure := j.failure != "" && !j.cancelled && now.Sub(j.acceptedAt) < failureRetention
		if recentFailure || j.unpaid() {
			jobs = append(jobs, j)
		}
	}
	jobs = jobs[:min(len(jobs), maxListed)]
	slices.SortFunc(jobs, byJobSerial)
	statuses := []Status{}
	for _, j := range slices.Backward(jobs) {
		statuses = append(statuses, tr.status(j))
	}
	return statuses
}

// Cancel withdraws a purge, so that no member owes anything for it, and returns its status
// once that is stored. A purge that has ended and that nobody owes is left as it is.
func (s *Service) Cancel(ctx context.Context, id string) (Status, error) {
	s.mu.Lock()
	j := s.tracker.jobs[id]
	if j == nil {
		s.mu.Unlock()
		return Status{}, unknownPurge(id)
	}
	s.tracker.cancel(j)
	s.dispatchLocked()
	status := s.tracker.status(j)
	s.mu.Unlock()

	if err := s.save(ctx); err != nil {
		return Status{}, refuse(Unavailable, "the cancellation cannot be stored, so a restart may undo it: %v", err)
	}
	return status, nil
}

// cancel withdraws all that members owe for a job, and releases those that owe nothing else.
func (tr *tracker) cancel(j *job) {
	if j.ended && !j.unpaid() {
		return
	}
	dropped := memberOutcome{State: Dropped}
	for _, pj := range j.pools {
		if x := pj.exchange; x != nil && !x.settled {
			tr.settle(x)
		}
		tr.withdrawAllMissed(pj)
		for _, mj := range pj.members {
			if mj.unpaid == 0 {
				continue
			}
			m := mj.member
			for owed := range m.debts {
				tr.withdraw(m, owed, mj.is, dropped)
			}
			// An overflowed member has no debts on record to withdraw.
			mj.unpaid = 0
			mj.noteOutcome(dropped)
			delete(m.unpaidJobs, mj)
		}
	}
	j.cancelled = true
	tr.unsaved.jobs[j.id] = true
	if j.ended {
		tr.justFinished = append(tr.justFinished, j)
	}
	tr.advance(j)
}
