package health

import (
	"fmt"

	"ringkeeper/internal/config"
)

// Tally is the running judgement of one target.
type Tally struct {
	Verdict
	// Failure is what went wrong most recently.
	Failure string `json:"failure,omitempty"`
	// streak counts the results in a row that disagree with the verdict.
	streak int
}

// add returns the tally after one more result of check c.
func (t Tally) add(c config.Check, r Result) Tally {
	says, needed := Up, c.Rise
	if r.Failure != "" {
		says, needed, t.Failure = Down, c.Fall, r.Failure
	}
	t.streak++
	switch {
	case t.State == says:
		t.streak = 0
	case t.State == Checking || t.streak >= needed:
		t.State, t.Since, t.streak = says, r.At, 0
	}
	t.Reason = t.explain(c)
	return t
}

func (t Tally) explain(c config.Check) string {
	check := "check " + c.Method + " " + c.Path
	switch {
	case t.State == Checking:
		return check + " has no result yet"
	case t.State == Up:
		return check + " passes"
	case t.streak > 0:
		return fmt.Sprintf("%s failed: %s (has passed %d of the %d needed)", check, t.Failure, t.streak, c.Rise)
	default:
		return check + " failed: " + t.Failure
	}
}
