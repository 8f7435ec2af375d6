package topology

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
)

// Pool is a pool as it stands.
type Pool struct {
	Config *config.Pool
	// Members is sorted by name, and includes the standbys. A compound pool has none.
	Members []Member
	// Serving holds the members that get requests, and Reserve those to which a
	// proxy turns if it has ejected all of these. Both are sorted by name.
	Serving, Reserve []Seat
	// Children holds the children of a compound pool that get requests.
	Children []config.Child
	// Live is set if the pool can serve without failing open.
	Live bool
	// OnStandby is set while the standbys serve in place of the other members.
	OnStandby bool
	// FailedOpen is set while the pool serves in spite of its verdicts.
	FailedOpen bool
	// Reset is when the pool was last reset, or zero.
	Reset time.Time
	// Busy is when the pool became busy, or zero if it is not.
	Busy time.Time
}

// Seat is a member's place among those that serve.
type Seat struct {
	Name string
	// Address is zero for a name that is not being resolved.
	Address netip.AddrPort
	Points  int
}

// Capacity returns the full points of the primaries, and of the standbys.
// Health has no part in it.
func (p *Pool) Capacity() (primaries, standbys int) {
	for _, m := range p.Members {
		if m.Standby {
			standbys += m.Points
		} else {
			primaries += m.Points
		}
	}
	return primaries, standbys
}

// Seated reports whether a member gets requests. A nil pool seats nobody.
func (p *Pool) Seated(name string) bool {
	if p == nil {
		return false
	}
	_, found := slices.BinarySearchFunc(p.Serving, name, func(s Seat, name string) int { return cmp.Compare(s.Name, name) })
	return found
}

// Unresolved returns an entry that holds a seat for members whose names only DNS
// can tell. There is none unless the facts resolve no names at all.
func (p *Pool) Unresolved() (string, bool) {
	for _, seat := range p.Serving {
		if seat.Address.IsValid() {
			continue
		}
		if m, _ := p.Member(seat.Name); !m.Source.Named {
			return m.Name, true
		}
	}
	return "", false
}

func (p *Pool) has(state State) bool {
	return slices.ContainsFunc(p.Members, func(m Member) bool { return m.State == state })
}

// muster judges a pool's members, and decides between primaries and standbys.
// The result has no seats yet.
func muster(cfg *config.Pool, facts Facts, previous *Pool, now time.Time) *Pool {
	p := &Pool{Config: cfg, Reset: facts.Resets[cfg.Name]}
	if cfg.Busy != nil {
		p.Busy = facts.Busy[cfg.Name]
	}
	up := map[bool]int{}
	for _, l := range Roster(cfg, facts) {
		was, _ := previous.Member(l.Name)
		m := judge(cfg, l, facts, was)
		if m.State == Up {
			up[m.Standby]++
		}
		p.Members = append(p.Members, m)
	}
	enough := up[false] >= cfg.MinUp
	p.OnStandby = !enough && up[true] > 0
	p.Live = enough || p.OnStandby

	shortfall := fmt.Sprintf("%d of the %d needed are up", up[false], cfg.MinUp)
	for i := range p.Members {
		switch m := &p.Members[i]; {
		case m.State != Up || enough && !m.Standby:
		case enough:
			m.State, m.Reason = Standby, "waiting, as the pool is up; "+m.Reason
		case m.Standby:
			m.Reason = "standing in, as only " + shortfall + "; " + m.Reason
		default:
			m.Reason = "the pool is down by min_up, as only " + shortfall + "; " + m.Reason
		}
	}
	if enough {
		p.ramp(facts.Ramps, previous, now)
	}
	for i := range p.Members {
		was, _ := previous.Member(p.Members[i].Name)
		p.Members[i].date(was, now)
	}
	return p
}

// staff returns the pool with its seats filled, by the verdicts or else by all
// who may serve.
func (p Pool) staff(open bool) *Pool {
	p.Serving, p.Reserve = nil, nil
	for _, m := range p.Members {
		seat := Seat{m.Name, m.Address, m.share}
		switch {
		case open && m.usable(), p.Live && m.serves() && m.Standby == p.OnStandby:
			p.Serving = append(p.Serving, seat)
		case m.State == Standby:
			p.Reserve = append(p.Reserve, seat)
		}
	}
	p.FailedOpen = open
	return &p
}

// usable reports whether failing open may send a member requests.
func (m Member) usable() bool { return m.State != Drained && !m.Held && m.Address.IsValid() }

func (p *Pool) canFailOpen() bool { return slices.ContainsFunc(p.Members, Member.usable) }
