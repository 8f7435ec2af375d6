package topology

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
)

// State is a member's standing in its pool.
type State string

// The states of a member.
const (
	Up       State = "up"
	Down     State = "down"
	Checking State = "checking"
)

// Member is a member as it stands.
type Member struct {
	Name    string
	Address netip.AddrPort
	Weight  float64
	// Points is the member's full part of the pool.
	Points int
	State  State
	Reason string
	Since  time.Time
}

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

// judge gives each member of a pool its state.
func judge(cfg *config.Pool, facts Facts, previous *Pool, now time.Time) []Member {
	members := make([]Member, 0, len(cfg.Members))
	for _, configured := range cfg.Members {
		address, _ := configured.Address.Literal()
		verdict := facts.Verdict(cfg, address)
		m := Member{
			Name: configured.Name, Address: address, Weight: configured.Weight, Points: cfg.PointsOf(configured),
			State: State(verdict.State), Reason: verdict.Reason, Since: cmp.Or(verdict.Since, now),
		}
		if was, ok := previous.Member(m.Name); ok && was.Address == m.Address {
			// A new check must not unseat a member before it has had its say.
			if m.State == Checking && was.State == Up {
				m.State = Up
			}
			if m.State == was.State {
				m.Since = was.Since
			}
		}
		members = append(members, m)
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return members
}
