package health

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"
)

const (
	// From the flapFalls-th fall within flapWindow, each one doubles the passes
	// needed to return, at most maxDoublings times.
	flapWindow   = 10 * time.Minute
	flapFalls    = 3
	maxDoublings = 3
	// confirmGap is the least time between two probes that clear a suspect, and
	// so bounds what a flood of reports can cost a member.
	confirmGap = 2 * time.Second
)

// Tally is the verdict on one target, with the recent results behind it. Its exported fields are stored.
type Tally struct {
	Verdict
	// Failure is what went wrong most recently.
	Failure string `json:"failure,omitempty"`
	// Falls holds the times of the latest fall and of those close before it.
	Falls []time.Time `json:"falls,omitempty"`

	// streak counts the results in a row that disagree with the verdict.
	streak int
	// passed has a bit for each of the latest results, the newest lowest.
	passed uint64
	// missed is set if the latest probe got no response.
	missed bool
	// reports counts the failed tries since a probe last cleared a passive target.
	reports int
	cleared time.Time
}

// newTally returns the tally with which a target starts, given what is remembered
// of it, if anything.
func newTally(target Target, past Tally) Tally {
	t := Tally{Verdict: past.Verdict, Failure: past.Failure, Falls: past.Falls}
	if t.State == "" {
		t.State = Checking
		if target.Passive() {
			t.State = Up
		}
	}
	if t.State == Up {
		t.passed = math.MaxUint64
	}
	t.Reason = t.explain(target)
	return t
}

// add returns the tally after one more probe.
func (t Tally) add(target Target, r Result) Tally {
	if target.Passive() && t.State == Up {
		return t.confirm(target, r)
	}
	says := Up
	t.missed = r.Status == 0 && r.Failure != ""
	t.passed <<= 1
	if r.Failure == "" {
		t.passed |= 1
	} else {
		says = Down
		t.Failure = r.Failure
		t.Unanswered = t.missed && t.State == Down
	}
	if says == t.State {
		t.streak = 0
	} else {
		t.streak++
	}
	switch {
	case t.State == Checking: // the first result stands for a whole window
		return newTally(target, t.flip(says, r.At))
	case t.streak > 0 && t.shouldFlip(target):
		t = t.flip(says, r.At)
	}
	t.Reason = t.explain(target)
	return t
}

// confirm judges a suspect. Any HTTP answer clears it, as it would in real traffic.
func (t Tally) confirm(target Target, r Result) Tally {
	t.reports = 0
	t.cleared = r.At
	if r.Status == 0 {
		t.missed = true
		t = t.flip(Down, r.At)
		t.Failure = r.Failure
		t.Reason = t.explain(target)
	}
	return t
}

// flip changes the state.
func (t Tally) flip(state State, at time.Time) Tally {
	if t.State == Up {
		t.Falls = addFall(t.Falls, at)
	}
	t.State = state
	t.Unanswered = t.missed
	t.Since = at
	t.streak = 0
	return t
}

// addFall returns the falls that count towards flapping, after one more.
func addFall(falls []time.Time, at time.Time) []time.Time {
	const maxFalls = flapFalls + maxDoublings - 1
	tooOld := func(fall time.Time) bool { return at.Sub(fall) >= flapWindow }
	falls = slices.DeleteFunc(slices.Clone(falls), tooOld)
	falls = append(falls, at)
	return falls[max(0, len(falls)-maxFalls):]
}

// shouldFlip reports whether the latest results are enough to turn the verdict.
func (t Tally) shouldFlip(target Target) bool {
	c := target.Check
	switch {
	case c.Window == 0 && t.State == Up:
		return t.streak >= c.Fall
	case t.State == Up:
		return t.inWindow(target) < c.Threshold
	case c.Window > 0 && t.penalty() == 1:
		return t.inWindow(target) >= c.Threshold
	default:
		return t.streak >= t.needed(target)
	}
}

func (t Tally) inWindow(target Target) int {
	return bits.OnesCount64(t.passed << (64 - target.Check.Window))
}

// penalty is the factor by which flapping has raised the passes needed.
func (t Tally) penalty() int { return 1 << max(0, len(t.Falls)+1-flapFalls) }

// needed is how many passes in a row bring the target back.
func (t Tally) needed(target Target) int {
	if target.Check.Window > 0 {
		return target.Check.Threshold * t.penalty()
	}
	return target.Check.Rise * t.penalty()
}

// due reports whether the target is to be probed, and not before when.
func (t Tally) due(target Target) (time.Time, bool) {
	switch {
	case !target.Passive():
		return time.Time{}, true
	case t.State == Up:
		return t.cleared.Add(confirmGap), t.reports >= target.Exclusion
	default:
		return time.Time{}, target.Check.Rise > 0
	}
}

func (t Tally) explain(target Target) string {
	c := target.Check
	check := "check " + c.Name()
	switch {
	case t.State == Checking:
		return check + " has no result yet"
	case t.State == Up && target.Passive():
		return ""
	case t.State == Up:
		return check + " passes"
	case target.Passive():
		return "excluded after failed requests; probe GET " + c.Path + " failed: " + t.Failure + t.progress(target)
	default:
		return check + " failed: " + t.Failure + t.progress(target)
	}
}

// progress tells how far a target that is down has come.
func (t Tally) progress(target Target) string {
	c := target.Check
	switch {
	case t.needed(target) == 0:
		return " (it returns only on a reset)"
	case t.penalty() > 1:
		return fmt.Sprintf(" (flapping, with %d falls in ten minutes: has passed %d of the %d needed, %d times the usual)",
			len(t.Falls), t.streak, t.needed(target), t.penalty())
	case c.Window > 0:
		return fmt.Sprintf(" (has passed %d of the last %d, and needs %d)", t.inWindow(target), c.Window, c.Threshold)
	case t.streak > 0:
		return fmt.Sprintf(" (has passed %d of the %d needed)", t.streak, c.Rise)
	}
	return ""
}
