package health

import (
	"net/netip"

	"ringkeeper/internal/config"
)

// Ledger holds a tally for every target. It belongs to one goroutine.
type Ledger struct {
	checks  map[ID]config.Check
	tallies map[ID]Tally
}

// NewLedger returns a ledger that remembers the given tallies until the first
// call of Track.
func NewLedger(saved map[ID]Tally) *Ledger {
	return &Ledger{tallies: saved}
}

// Track makes targets the whole content of the ledger, and returns the IDs
// that it added or dropped. A new target takes over the verdict of an old one
// that asked the same question.
func (l *Ledger) Track(targets []Target) (changed []ID) {
	answers := make(map[Question]Tally, len(l.tallies))
	for id, tally := range l.tallies {
		if tally.State != Checking && answers[id.Question].State != Down {
			answers[id.Question] = tally
		}
	}

	checks := make(map[ID]config.Check, len(targets))
	tallies := make(map[ID]Tally, len(targets))
	for _, t := range targets {
		tally, known := l.tallies[t.ID]
		if !known {
			changed = append(changed, t.ID)
			if tally, known = answers[t.ID.Question]; !known {
				tally.State = Checking
			}
			tally.streak = 0
		}
		tally.Reason = tally.explain(t.Check)
		checks[t.ID], tallies[t.ID] = t.Check, tally
	}
	for id := range l.tallies {
		if _, kept := tallies[id]; !kept {
			changed = append(changed, id)
		}
	}
	l.checks, l.tallies = checks, tallies
	return changed
}

// Record counts a result, and reports whether a verdict or its reason changed.
// Results for targets that are no longer tracked count for nothing.
func (l *Ledger) Record(r Result) bool {
	check, tracked := l.checks[r.Target]
	if !tracked {
		return false
	}
	before := l.tallies[r.Target]
	after := before.add(check, r)
	l.tallies[r.Target] = after
	return after.Verdict != before.Verdict
}

// Tally returns a target's tally, if it is tracked.
func (l *Ledger) Tally(id ID) (Tally, bool) {
	tally, ok := l.tallies[id]
	return tally, ok
}

// Verdict returns what a pool's checks say of an address.
func (l *Ledger) Verdict(pool *config.Pool, address netip.AddrPort) Verdict {
	var verdicts []Verdict
	for _, t := range Targets(pool, address) {
		verdicts = append(verdicts, l.tallies[t.ID].Verdict)
	}
	return Worst(verdicts...)
}
