package health

import "time"

// Ledger holds a tally for every target. It belongs to one goroutine.
type Ledger struct {
	targets map[ID]Target
	tallies map[ID]Tally
}

// NewLedger returns a ledger that remembers the given tallies until the first
// call of Track.
func NewLedger(saved map[ID]Tally) *Ledger {
	return &Ledger{tallies: saved}
}

// Track makes targets the whole content of the ledger, and returns the IDs
// that it added or dropped. A new target takes over the verdict of an old one
// that asked the same question. Failing that, it starts down if the target that
// forebears names for it is.
func (l *Ledger) Track(targets []Target, forebears map[ID]ID) (changed []ID) {
	answers := make(map[Question]Tally, len(l.tallies))
	for id, tally := range l.tallies {
		if tally.State != Checking && answers[id.Question].State != Down {
			answers[id.Question] = tally
		}
	}

	next := Ledger{make(map[ID]Target, len(targets)), make(map[ID]Tally, len(targets))}
	for _, t := range targets {
		if twin, listed := next.targets[t.ID]; listed {
			t.Check.Log = t.Check.Log || twin.Check.Log
		} else if _, tracked := l.targets[t.ID]; tracked {
			next.tallies[t.ID] = l.tallies[t.ID]
		} else {
			past, known := l.tallies[t.ID]
			if !known {
				past, known = answers[t.ID.Question]
			}
			if forebear := l.tallies[forebears[t.ID]]; !known && forebear.State == Down {
				past = Tally{Verdict: forebear.Verdict, Failure: "every earlier address of its name was out"}
			}
			next.tallies[t.ID], changed = begin(t, past), append(changed, t.ID)
		}
		next.targets[t.ID] = t
	}
	for id := range l.tallies {
		if _, kept := next.tallies[id]; !kept {
			changed = append(changed, id)
		}
	}
	*l = next
	return changed
}

// Record counts a result, and reports whether a verdict or its reason changed.
// Results for targets that are no longer tracked count for nothing.
func (l *Ledger) Record(r Result) bool {
	target, tracked := l.targets[r.Target]
	if !tracked {
		return false
	}
	before := l.tallies[r.Target]
	after := before.add(target, r)
	l.tallies[r.Target] = after
	return after.Verdict != before.Verdict
}

// Report counts tries that failed in real traffic against a passive target.
// They change no verdict, but enough of them make a probe Due.
func (l *Ledger) Report(id ID, tries int) {
	if tally := l.tallies[id]; tally.State == Up {
		tally.reports += tries
		l.tallies[id] = tally
	}
}

// Dismiss drops the failed tries that Report has counted.
func (l *Ledger) Dismiss(id ID) {
	if tally, tracked := l.tallies[id]; tracked {
		tally.reports = 0
		l.tallies[id] = tally
	}
}

// Forget starts a target afresh, as if it were new.
func (l *Ledger) Forget(id ID) {
	if target, tracked := l.targets[id]; tracked {
		l.tallies[id] = begin(target, Tally{})
	}
}

// Target returns a target, if it is tracked.
func (l *Ledger) Target(id ID) (Target, bool) {
	target, tracked := l.targets[id]
	return target, tracked
}

// Due reports whether a target is to be probed, and not before when. A check
// always is; a passive target only while it is suspect or recovering.
func (l *Ledger) Due(id ID) (time.Time, bool) {
	if target, tracked := l.targets[id]; tracked {
		return l.tallies[id].due(target)
	}
	return time.Time{}, false
}

// Tally returns a target's tally, and whether it holds anything worth storing.
func (l *Ledger) Tally(id ID) (Tally, bool) {
	tally := l.tallies[id]
	return tally, !tally.Since.IsZero()
}

// Own returns the verdict on one target.
func (l *Ledger) Own(t Target) Verdict {
	tally, known := l.tallies[t.ID]
	if !known {
		tally = begin(t, tally)
	}
	return tally.Verdict
}

// Verdict returns what some targets, those of one place, say together.
func (l *Ledger) Verdict(targets []Target) Verdict { return Combine(targets, l.Own) }

// Combine is Verdict, with each target's own from elsewhere.
func Combine(targets []Target, verdictOn func(Target) Verdict) Verdict {
	verdicts := make([]Verdict, 0, len(targets))
	for _, t := range targets {
		if v := verdictOn(t); !t.Passive() || v.State == Down {
			verdicts = append(verdicts, v)
		}
	}
	return Worst(verdicts...)
}
