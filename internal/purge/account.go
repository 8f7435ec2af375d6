package purge

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

const (
	firstBackoff = 50 * time.Millisecond
	maxBackoff   = 2 * time.Second
	// patience is how many new debts in a row may fail before they, too, back off.
	// One URL that a cache keeps refusing thus delays no other.
	patience = 8
)

// account is what one member owes.
type account struct {
	ref topology.Ref
	accountRecord
	standing
	// hold is the one that is stored, or nil. shunned is set once every connected
	// proxy has acted on it.
	hold    *topology.Hold
	shunned bool

	// elsewhere is set while only other replicas list the member.
	elsewhere bool

	debts  map[*entry]*debt
	stakes map[*stake]bool // those with debts left
	// since is when it last had no debt.
	since time.Time
	// Each debt that can be sent is in one of these, unless it is being sent.
	fresh, retries, repeats []*debt

	failure                 string
	failures, freshFailures int
	pause                   time.Time

	// couriers counts the goroutines that work for it, idle those that wait on wake.
	couriers, idle int
	wake           chan struct{}
}

// accountRecord is the part of an account that is stored.
type accountRecord struct {
	// Address is the member's last.
	Address netip.AddrPort `json:"address"`
	// Left is when it left the file, or zero.
	Left time.Time `json:"left,omitzero"`
	// Overflowed is set if it owed too much to keep account of, or the account was lost.
	Overflowed bool `json:"overflowed,omitempty"`
}

// standing is an account's member as the topology has it.
type standing struct {
	// pool is nil if no purged pool lists the member.
	pool  *config.Pool
	place health.Place
	// serving is set while it gets requests; tried, while it is sent purges.
	serving, tried bool
	// wanted is set while it is healthy and not drained.
	wanted bool
	reason string
}

// entry is an item that some members of a pool owe.
type entry struct {
	serial uint64
	pool   string
	item
	// first and last are the serials of the tickets that asked for it.
	first, last uint64
	owers       []*account
}

// debt is one member's duty to clear one item, for all the purges that ask.
type debt struct {
	*entry
	claims []*stake
	// covered is how many of the first claims the present attempt would meet. A
	// purge that arrives during it, or is still shut, needs another.
	covered int
	// queued is set from when it can be sent until it is settled.
	queued, failed bool
	// repeat is when to send it a second time, once the first has succeeded.
	repeat time.Time
}

func (a *account) indebted() bool { return len(a.debts) > 0 || a.Overflowed }

// unreached reports whether a member that should answer a purge has not.
func (a *account) unreached() bool {
	return (a.serving || a.wanted) && a.failure != "" && !strings.HasPrefix(a.failure, badStatus)
}

func (a *account) trouble() string {
	switch {
	case a.Overflowed:
		return topology.Hold{Overflowed: true}.Reason(a.ref)
	case a.hold != nil && !a.shunned:
		return "not serving, but some proxy has yet to acknowledge that"
	case !a.tried:
		return a.reason
	}
	return cmp.Or(a.failure, "no answer yet")
}

// offer queues a debt, if some purge that claims it is open.
func (a *account) offer(d *debt) {
	if !d.queued && slices.ContainsFunc(d.claims, func(s *stake) bool { return s.share.open }) {
		d.queued, d.failed, a.fresh = true, false, append(a.fresh, d)
	}
}

func (a *account) queue() int { return len(a.fresh) + len(a.retries) + len(a.repeats) }

// take returns the next debt to send, or else when there may be one.
func (a *account) take(now time.Time) (d *debt, next time.Time) {
	rested := !now.Before(a.pause)
	var from *[]*debt
	switch {
	case !a.tried || a.queue() == 0:
		return nil, time.Time{}
	case len(a.repeats) > 0 && !now.Before(a.repeats[0].repeat):
		from = &a.repeats
	case len(a.fresh) > 0 && (rested || a.freshFailures < patience):
		from = &a.fresh
	case len(a.retries) > 0 && rested:
		from = &a.retries
	case len(a.repeats) > 0 && (rested || a.repeats[0].repeat.Before(a.pause)):
		return nil, a.repeats[0].repeat
	default:
		return nil, a.pause
	}
	d, (*from)[0], *from = (*from)[0], nil, (*from)[1:]
	if a.failures > 0 && rested { // one at a time, until one succeeds
		a.pause = now.Add(a.backoff())
	}
	if d.repeat.IsZero() {
		d.covered = 0
		for i, claim := range d.claims {
			if claim.share.open {
				d.claims[i], d.claims[d.covered] = d.claims[d.covered], claim
				d.covered++
			}
		}
	}
	return d, time.Time{}
}

func (a *account) backoff() time.Duration {
	return min(maxBackoff, firstBackoff<<min(a.failures-1, 10))
}

func (a *account) fail(d *debt, failure string, now time.Time) {
	if !d.failed {
		a.freshFailures++
	}
	a.failures++
	a.failure, a.pause = failure, now.Add(a.backoff())
	d.failed, a.retries = true, append(a.retries, d)
}

func (a *account) succeed(d *debt) {
	if a.freshFailures = 0; d.failed || len(a.retries) == 0 {
		a.failures, a.pause = 0, time.Time{}
	}
	if len(a.retries) == 0 {
		a.failure = ""
	}
}
