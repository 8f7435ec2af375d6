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
}

// Worst combines independent verdicts: any one of them keeps an address out,
// and every one that does gives its reason. Of no verdicts it makes Up.
func Worst(verdicts ...Verdict) Verdict {
	for _, state := range []State{Down, Checking, Up} {
		var reasons []string
		var since time.Time
		for _, v := range verdicts {
			if v.State != state {
				continue
			}
			// Down since the first check failed; up since the last one passed.
			if len(reasons) == 0 || v.Since.After(since) == (state == Up) {
				since = v.Since
			}
			reasons = append(reasons, v.Reason)
		}
		if len(reasons) > 0 {
			return Verdict{state, strings.Join(reasons, "; "), since}
		}
	}
	return Verdict{State: Up, Reason: "not checked"}
}
