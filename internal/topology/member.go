package topology

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
)

// State is a member's standing in its pool.
type State string

// The states of a member. Up and Ramping serve.
const (
	Up       State = "up"
	Ramping  State = "ramping"
	Standby  State = "standby"
	Checking State = "checking"
	Down     State = "down"
	Drained  State = "drained"
)

// States lists every State.
var States = []State{Up, Ramping, Standby, Checking, Down, Drained}

// Member is a member as it stands.
type Member struct {
	Listing
	// Verdicts runs parallel to Places.
	Verdicts []health.Verdict
	// Place is the one of Places that is in use, or zero if there is none, and
	// Health is its verdict.
	health.Place
	Health health.Verdict

	State  State
	Reason string
	Since  time.Time
	// Held is set while it owes purges, and nothing may bring it back.
	Held bool
	// Ramp is zero unless the member is Ramping.
	Ramp Ramp
	// share is how many of its points it has now.
	share int
}

// ShownAddress is the address in use, or else the one in the file.
func (m Member) ShownAddress() string {
	if m.Address.IsValid() {
		return m.Address.String()
	}
	return m.Source.Address.String()
}

// VerdictAt returns the verdict on one of the member's addresses, or a zero one.
func (m Member) VerdictAt(address netip.AddrPort) health.Verdict {
	if i := slices.IndexFunc(m.Places, func(p health.Place) bool { return p.Address == address }); i >= 0 {
		return m.Verdicts[i]
	}
	return health.Verdict{}
}

func (m Member) serves() bool { return m.State == Up || m.State == Ramping }

// Member finds a member by name. A nil pool has none.
func (p *Pool) Member(name string) (Member, bool) {
	if p == nil {
		return Member{}, false
	}
	i, found := slices.BinarySearchFunc(p.Members, name, func(m Member, name string) int { return cmp.Compare(m.Name, name) })
	if !found {
		return Member{}, false
	}
	return p.Members[i], true
}

// preference orders a member's addresses by their verdicts.
var preference = map[health.State]int{health.Up: 0, health.Checking: 1, health.Down: 2}

// judge gives a member the state that it has by itself, whatever the rest of its
// pool is doing. was is its former self, or zero.
func judge(cfg *config.Pool, l Listing, facts Facts, was Member) Member {
	m := Member{Listing: l, Health: l.Absent, share: l.Points}
	for i, place := range l.Places {
		verdict := facts.verdict(cfg, place)
		// A new check must not unseat a member before it has had its say.
		if verdict.State == health.Checking && was.VerdictAt(place.Address).State == health.Up {
			verdict.State = health.Up
		}
		m.Verdicts = append(m.Verdicts, verdict)
		if i == 0 || preference[verdict.State] < preference[m.Health.State] {
			m.Place, m.Health = place, verdict
		}
	}
	m.State, m.Reason, m.Since = State(m.Health.State), m.Health.Reason, m.Health.Since
	if hold, held := facts.held(cfg, l); held {
		m.State, m.Held, m.Reason = Down, true, hold.Reason(Ref{cfg.Name, l.Name})+"; "+m.Reason
	}
	if drain, drained := facts.drained(cfg.Name, l); drained {
		m.State, m.Reason, m.Since = Drained, "drained by an operator; "+m.Reason, drain.Since
	}
	return m
}

// date settles when a member's final state began.
func (m *Member) date(was Member, now time.Time) {
	switch {
	case m.State == was.State:
		m.Since = was.Since
	case m.Since.IsZero() || was.State != "" && m.Since.Before(was.Since):
		m.Since = now
	}
}
