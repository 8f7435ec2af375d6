// Package quorum decides what several replicas say together of a member's health.
// It has no clock and does no I/O.
package quorum

import (
	"fmt"

	"ringkeeper/internal/health"
)

// Poll is the votes on one target.
type Poll struct {
	// Own is this replica's vote, and Others those of the rest, in a fixed order.
	Own    health.Verdict
	Others []health.Verdict
	// Voters counts the replicas that have voted or are expected to, this one included.
	Voters int
	// Passive is set if a replica that does not vote means Up.
	Passive bool
	// LastDown is the last verdict that a majority reached, if that was Down.
	LastDown *health.Verdict
}

// count returns the number of votes for a state, and the first of them. A vote that rests on
// an answer comes before one that rests on silence, which may be its replica's own fault.
func (p Poll) count(state health.State) (n int, first health.Verdict) {
	first = health.Verdict{State: state}
	for _, vote := range append([]health.Verdict{p.Own}, p.Others...) {
		if vote.State != state {
			continue
		}
		if n == 0 || first.Unanswered && !vote.Unanswered {
			first = vote
		}
		n++
	}
	return n, first
}

// Result returns the fleet's verdict, and whether a majority is behind it. Without
// a majority, the verdict stays as it was.
func (p Poll) Result() (verdict health.Verdict, decided bool) {
	ups, firstUp := p.count(health.Up)
	downs, firstDown := p.count(health.Down)
	if p.Passive {
		ups = p.Voters - downs
	}
	decided = 2*max(ups, downs) > p.Voters
	staysDown := !decided && p.LastDown != nil

	switch {
	case 2*downs > p.Voters:
		verdict = firstDown
	case staysDown && downs > 0:
		verdict = firstDown
		verdict.Unanswered = firstDown.Unanswered && p.LastDown.Unanswered
	case staysDown:
		verdict = *p.LastDown
	case ups > 0:
		verdict = firstUp
	case downs > 0:
		reason := firstDown.Reason + ", but most replicas have no result yet"
		return health.Verdict{State: health.Checking, Reason: reason}, false
	default:
		return p.Own, false
	}
	if downs > 0 && ups > 0 {
		verdict.Reason += fmt.Sprintf(" (%d of %d replicas say down)", downs, p.Voters)
	}
	return verdict, decided
}
