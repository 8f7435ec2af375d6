package health

import "time"

// Tracker holds a tally for every target. It belongs to one goroutine.
type Tracker struct {
	targets map[ID]Target
	tallies map[ID]Tally
}

// NewTracker returns a tracker that remembers the given tallies until the first
// call of Track.
func NewTracker(saved map[ID]Tally) *Tracker {
	return &Tracker{tallies: saved}
}

// Track makes targets the whole content of the tracker, and returns the IDs that it
// added or dropped. A new target inherits the verdict of an old one with the same
// ProbeKey. Failing that, it starts down if its entry in predecessors is down.
func (tr *Tracker) Track(targets []Target, predecessors map[ID]ID) (changed []ID) {
	byProbe := tr.talliesByProbe()
	next := Tracker{make(map[ID]Target, len(targets)), make(map[ID]Tally, len(targets))}
	for _, t := range targets {
		duplicate, listed := next.targets[t.ID]
		_, tracked := tr.targets[t.ID]
		switch {
		case listed:
			t.Check.Log = t.Check.Log || duplicate.Check.Log
		case tracked:
			next.tallies[t.ID] = tr.tallies[t.ID]
		default:
			next.tallies[t.ID] = newTally(t, tr.inherited(t.ID, byProbe, predecessors))
			changed = append(changed, t.ID)
		}
		next.targets[t.ID] = t
	}
	for id := range tr.tallies {
		if _, kept := next.tallies[id]; !kept {
			changed = append(changed, id)
		}
	}
	*tr = next
	return changed
}

// talliesByProbe returns the tallies that have a result. Of several for one probe, one that is down wins.
func (tr *Tracker) talliesByProbe() map[ProbeKey]Tally {
	byProbe := make(map[ProbeKey]Tally, len(tr.tallies))
	for id, tally := range tr.tallies {
		if tally.State != Checking && byProbe[id.ProbeKey].State != Down {
			byProbe[id.ProbeKey] = tally
		}
	}
	return byProbe
}

// inherited returns what a new target starts from, which may be nothing.
func (tr *Tracker) inherited(id ID, byProbe map[ProbeKey]Tally, predecessors map[ID]ID) Tally {
	if saved, found := tr.tallies[id]; found {
		return saved
	}
	if similar, found := byProbe[id.ProbeKey]; found {
		return similar
	}
	if predecessor := tr.tallies[predecessors[id]]; predecessor.State == Down {
		return Tally{Verdict: predecessor.Verdict, Failure: "every earlier address of its name was out"}
	}
	return Tally{}
}

// Record counts a result, and reports whether a verdict or its reason changed.
// Results for targets that are no longer tracked count for nothing.
func (tr *Tracker) Record(r Result) bool {
	target, tracked := tr.targets[r.Target]
	if !tracked {
		return false
	}
	before := tr.tallies[r.Target]
	after := before.add(target, r)
	tr.tallies[r.Target] = after
	return after.Verdict != before.Verdict
}

// Report counts tries that failed in real traffic against a passive target.
// They change no verdict, but enough of them make a probe Due.
func (tr *Tracker) Report(id ID, tries int) {
	if tally := tr.tallies[id]; tally.State == Up {
		tally.reports += tries
		tr.tallies[id] = tally
	}
}

// Dismiss drops the failed tries that Report has counted.
func (tr *Tracker) Dismiss(id ID) {
	if tally, tracked := tr.tallies[id]; tracked {
		tally.reports = 0
		tr.tallies[id] = tally
	}
}

// Forget starts a target afresh, as if it were new.
func (tr *Tracker) Forget(id ID) {
	if target, tracked := tr.targets[id]; tracked {
		tr.tallies[id] = newTally(target, Tally{})
	}
}

// Target returns a target, if it is tracked.
func (tr *Tracker) Target(id ID) (Target, bool) {
	target, tracked := tr.targets[id]
	return target, tracked
}

// Due reports whether a target is to be probed, and not before when. A check
// always is; a passive target only while it is suspect or recovering.
func (tr *Tracker) Due(id ID) (time.Time, bool) {
	if target, tracked := tr.targets[id]; tracked {
		return tr.tallies[id].due(target)
	}
	return time.Time{}, false
}

// Tally returns a target's tally, and whether it holds anything worth storing.
func (tr *Tracker) Tally(id ID) (Tally, bool) {
	tally := tr.tallies[id]
	return tally, !tally.Since.IsZero()
}

// Missed reports whether the latest probe of a target got no response, whatever its verdict.
func (tr *Tracker) Missed(t Target) bool { return tr.tallies[t.ID].missed }

// Own returns the verdict on one target.
func (tr *Tracker) Own(t Target) Verdict {
	tally, known := tr.tallies[t.ID]
	if !known {
		tally = newTally(t, tally)
	}
	return tally.Verdict
}

// Verdict returns what some targets, those of one location, say together.
func (tr *Tracker) Verdict(targets []Target) Verdict { return Combine(targets, tr.Own) }

// Combine merges the verdicts on the targets of one address. A passive target counts only if it is down.
func Combine(targets []Target, verdictOn func(Target) Verdict) Verdict {
	verdicts := make([]Verdict, 0, len(targets))
	for _, t := range targets {
		if v := verdictOn(t); !t.Passive() || v.State == Down {
			verdicts = append(verdicts, v)
		}
	}
	return Worst(verdicts...)
}
