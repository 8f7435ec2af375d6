package topology

import (
	"fmt"
	"slices"
	"time"
)

// rampSteps is how often a ramp rebuilds its ring on every proxy.
const rampSteps = 20

// Ramp is the time over which a member grows to its full share. Its points are
// always the first of those that it will end with, so it only ever gains keys.
type Ramp struct {
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
}

func (r Ramp) stepLength() time.Duration { return r.End.Sub(r.Start)/rampSteps + 1 }

// step returns the step that has been reached, from 1.
func (r Ramp) step(now time.Time) int { return 1 + int(max(0, now.Sub(r.Start))/r.stepLength()) }

// Next returns when the member's points next rise.
func (r Ramp) Next(now time.Time) time.Time {
	if r.step(now) >= rampSteps {
		return r.End
	}
	return r.Start.Add(time.Duration(r.step(now)) * r.stepLength())
}

// ramp holds back the members that have lately joined others in serving.
func (p *Pool) ramp(ramps map[Ref]Ramp, previous *Pool, now time.Time) {
	if p.Config.Ramp == 0 {
		return
	}
	// With nobody to carry the rest meanwhile, there is nothing to be gentle about.
	carried := slices.ContainsFunc(p.Members, func(m Member) bool { return m.serves() && previous.Seated(m.Name) })
	for i := range p.Members {
		m := &p.Members[i]
		if m.State != Up {
			continue
		}
		r, begun := ramps[Ref{p.Config.Name, m.Name}]
		if !begun && carried && !previous.Seated(m.Name) {
			r = Ramp{now, now.Add(p.Config.Ramp)}
		}
		// Another replica may begin a ramp late. Keys that have moved must not move back for it.
		if was, _ := previous.Member(m.Name); now.Before(r.End) && (was.State != Up || !previous.Seated(m.Name)) {
			step := r.step(now)
			m.State, m.Ramp, m.Since, m.share = Ramping, r, r.Start, max(1, m.Points*step/(rampSteps+1))
			m.Reason = fmt.Sprintf("ramping, at %d%% of its points; %s", 100*step/(rampSteps+1), m.Reason)
		}
	}
}
