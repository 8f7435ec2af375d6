package health

import "fmt"

// Poll is what several replicas say of one target.
type Poll struct {
	// Own is this replica's verdict, and Others those that the rest have given, in a fixed order.
	Own    Verdict
	Others []Verdict
	// Voters counts the replicas that have given one or are expected to, this one too.
	Voters int
	// Passive is set if a replica that says nothing means Up.
	Passive bool
	// Standing is the last verdict that a majority reached, if that was Down.
	Standing *Verdict
}

// Result returns the fleet's verdict, and whether a majority is behind it. Without
// one, the verdict stays as it was.
func (p Poll) Result() (verdict Verdict, decided bool) {
	votes, first := map[State]int{}, map[State]Verdict{Up: {State: Up}}
	for _, v := range append([]Verdict{p.Own}, p.Others...) {
		if votes[v.State]++; votes[v.State] == 1 {
			first[v.State] = v
		}
	}
	if p.Passive {
		votes[Up] = p.Voters - votes[Down]
	}
	switch decided = 2*max(votes[Up], votes[Down]) > p.Voters; {
	case 2*votes[Down] > p.Voters, !decided && p.Standing != nil && votes[Down] > 0:
		verdict = first[Down]
	case !decided && p.Standing != nil:
		verdict = *p.Standing
	case votes[Up] > 0:
		verdict = first[Up]
	case votes[Down] > 0:
		return Verdict{State: Checking, Reason: first[Down].Reason + ", but most replicas have no result yet"}, false
	default:
		return p.Own, false
	}
	if votes[Down] > 0 && votes[Up] > 0 {
		verdict.Reason += fmt.Sprintf(" (%d of %d replicas say down)", votes[Down], p.Voters)
	}
	return verdict, decided
}
