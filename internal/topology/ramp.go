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

// ramp reduces the points of the members that have lately started to serve.
func (p *Pool) ramp(ramps map[Ref]Ramp, previous *Pool, now time.Time) {
	if p.Config.Ramp == 0 {
		return
	}
	// A ramp needs other members to take the rest of the keys meanwhile.
	othersServe := slices.ContainsFunc(p.Members, func(m Member) bool { return m.Serves() && previous.IsServing(m.Name) })
	for i := range p.Members {
		m := &p.Members[i]
		if m.State != Up {
			continue
		}
		wasServing := previous.IsServing(m.Name)
		r, begun := ramps[Ref{p.Config.Name, m.Name}]
		if !begun && othersServe && !wasServing {
			r = Ramp{now, now.Add(p.Config.Ramp)}
		}
		// Another replica may begin a ramp late. Keys that have moved must not move back for it.
		was, _ := previous.Member(m.Name)
		hadAllPoints := wasServing && was.State == Up
		if now.Before(r.End) && !hadAllPoints {
			m.followRamp(r, now)
		}
	}
}

func (m *Member) followRamp(r Ramp, now time.Time) {
	step := r.step(now)
	m.State = Ramping
	m.Ramp = r
	m.Since = r.Start
	m.currentPoints = max(1, m.Points*step/(rampSteps+1))
	m.addReason(fmt.Sprintf("ramping, at %d%% of its points", 100*step/(rampSteps+1)))
}
