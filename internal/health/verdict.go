package health

import (
	"strings"
	"time"
)

// State is what the evidence says of an address.
type State string

// The states. Only Up serves.
const (
	Checking State = "checking"
	Up       State = "up"
	Down     State = "down"
)

// Verdict is a state, with its reason and the time it began.
type Verdict struct {
	State  State     `json:"state"`
	Reason string    `json:"reason"`
	Since  time.Time `json:"since"`
	// Unanswered is set if the address is Down only because probes get no response at all.
	Unanswered bool `json:"unanswered,omitempty"`
}

// Worst combines independent verdicts: any one of them keeps an address out,
// and every one that does gives its reason. With no verdicts it returns Unchecked.
func Worst(verdicts ...Verdict) Verdict {
	for _, state := range []State{Down, Checking, Up} {
		var reasons []string
		var since time.Time
		unanswered := true
		for _, v := range verdicts {
			if v.State != state {
				continue
			}
			// Down since the first check failed; up since the last one passed.
			later := v.Since.After(since)
			if len(reasons) == 0 || state == Up && later || state != Up && !later {
				since = v.Since
			}
			reasons = append(reasons, v.Reason)
			unanswered = unanswered && v.Unanswered
		}
		if len(reasons) > 0 {
			return Verdict{state, strings.Join(reasons, "; "), since, unanswered}
		}
	}
	return Unchecked()
}

// Unchecked is the verdict on an address that nothing checks.
func Unchecked() Verdict { return Verdict{State: Up, Reason: "not checked"} }
