package purge

import (
	"slices"
	"time"
)

const (
	firstBackoff = 50 * time.Millisecond
	maxBackoff   = 2 * time.Second
	// maxFreshFailures is how many first attempts in a row may fail before those back
	// off as retries do. One URL that a cache keeps refusing thus delays no other.
	maxFreshFailures = 8
)

// sendQueue decides which of a member's debts to send next, and when. Each queued
// debt is in one of its three lists, unless it is in flight.
type sendQueue struct {
	// fresh has the debts that wait for a first attempt.
	fresh []*debt
	// retries has those whose last attempt failed.
	retries []*debt
	// repeats has those that wait for the second request of purge.again.
	repeats []*debt
	// withdrawn counts the debts withdrawn since the lists were last rid of them. No list begins with one.
	withdrawn int

	// lastFailure is the latest failed result, until a success leaves nothing to retry.
	lastFailure sendResult
	// failures counts failed attempts, and sets the length of the backoff.
	failures int
	// freshFailures counts the first attempts that have failed since the last success.
	freshFailures int
	// backoffUntil is the earliest time for the next retry.
	backoffUntil time.Time
}

func (q *sendQueue) len() int { return len(q.fresh) + len(q.retries) + len(q.repeats) }

func (q *sendQueue) failing() bool { return !q.lastFailure.ok() }

// clear empties the queue and forgets its failures. A backoff that has begun runs out.
func (q *sendQueue) clear() { *q = sendQueue{backoffUntil: q.backoffUntil} }

// add queues a debt, unless it is queued already or all its waiters have yet to start.
func (q *sendQueue) add(d *debt) {
	if d.queued || !slices.ContainsFunc(d.waiters, (*memberJob).started) {
		return
	}
	d.queued = true
	d.failed = false
	q.fresh = append(q.fresh, d)
}

// addRepeat schedules the second request for a debt.
func (q *sendQueue) addRepeat(d *debt, at time.Time) {
	d.repeatAt = at
	q.repeats = append(q.repeats, d)
}

// withdraw takes a debt out of the queue. With the last debt to retry go the failures and the backoff.
func (q *sendQueue) withdraw(d *debt) {
	d.withdrawn = true
	q.withdrawn++
	if q.withdrawn > q.len()/2 { // rarely enough that withdrawing many takes linear time
		q.withdrawn = 0
		for _, list := range q.lists() {
			*list = slices.DeleteFunc(*list, func(d *debt) bool { return d.withdrawn })
		}
	}
	q.skipWithdrawn()
	if d.failed && len(q.retries) == 0 {
		q.noteSuccess(d)
	}
}

func (q *sendQueue) skipWithdrawn() {
	for _, list := range q.lists() {
		for len(*list) > 0 && (*list)[0].withdrawn {
			popFront(list)
		}
	}
}

func (q *sendQueue) lists() [3]*[]*debt { return [3]*[]*debt{&q.fresh, &q.retries, &q.repeats} }

// next takes the debt to send now: a repeat that is due, else a first attempt, else a
// retry. If none can be sent yet, it returns when to ask again, or zero if the queue is empty.
func (q *sendQueue) next(now time.Time) (d *debt, askAgain time.Time) {
	backingOff := now.Before(q.backoffUntil)
	switch {
	case q.len() == 0:
		return nil, time.Time{}
	case len(q.repeats) > 0 && !now.Before(q.repeats[0].repeatAt):
		d = popFront(&q.repeats)
	case len(q.fresh) > 0 && (!backingOff || q.freshFailures < maxFreshFailures):
		d = popFront(&q.fresh)
	case len(q.retries) > 0 && !backingOff:
		d = popFront(&q.retries)
	case len(q.repeats) > 0 && (!backingOff || q.repeats[0].repeatAt.Before(q.backoffUntil)):
		return nil, q.repeats[0].repeatAt
	default:
		return nil, q.backoffUntil
	}
	q.skipWithdrawn()
	if q.failures > 0 && !backingOff {
		// Make the other workers wait, so that a failing member gets one retry at a time.
		q.backoffUntil = now.Add(q.backoff())
	}
	if d.repeatAt.IsZero() { // a repeat counts for the same waiters as its first request
		d.beginAttempt()
	}
	return d, time.Time{}
}

// backoff doubles with each failure, up to maxBackoff. There must have been a failure.
func (q *sendQueue) backoff() time.Duration {
	doublings := min(q.failures-1, 10) // bounded, so that the shift cannot overflow
	return min(firstBackoff<<doublings, maxBackoff)
}

// noteFailure queues a debt for a retry, and lengthens the backoff.
func (q *sendQueue) noteFailure(d *debt, result sendResult, now time.Time) {
	if !d.failed && !result.refused { // a member that refuses is well enough to be asked for the next item
		q.freshFailures++
	}
	d.failed = true
	q.retries = append(q.retries, d)
	q.failures++
	q.lastFailure = result
	q.backoffUntil = now.Add(q.backoff())
}

// noteSuccess ends the backoff if a retry succeeded, or if nothing is left to retry.
// A first attempt that succeeds says nothing of the items that the member has refused.
func (q *sendQueue) noteSuccess(d *debt) {
	q.freshFailures = 0
	if d.failed || len(q.retries) == 0 {
		q.failures = 0
		q.backoffUntil = time.Time{}
	}
	if len(q.retries) == 0 {
		q.lastFailure = sendResult{}
	}
}

// popFront removes and returns the first element of a list that is not empty.
func popFront[T any](list *[]*T) *T {
	first := (*list)[0]
	(*list)[0] = nil // so that the backing array does not keep it alive
	*list = (*list)[1:]
	return first
}
