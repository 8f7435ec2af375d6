package topology

import (
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
)

// Pool is a pool as it stands.
type Pool struct {
	Config *config.Pool
	// Members is sorted by name. A compound pool has none.
	Members []Member
	// Serving holds the members that get requests, sorted by name.
	Serving []Seat
	// Children holds the children of a compound pool that get requests.
	Children []config.Child
	// FailedOpen is set while the pool serves in spite of its verdicts.
	FailedOpen bool
}

// Seat is a member's place among those that serve.
type Seat struct {
	Name    string
	Address netip.AddrPort
	Points  int
}

// Live reports whether the pool can serve without failing open.
func (p *Pool) Live() bool {
	if p.Config.Compound() {
		return len(p.Children) > 0 && !p.FailedOpen
	}
	return p.has(Up)
}

// Capacity returns the points that the pool has with every member serving.
// Health has no part in it.
func (p *Pool) Capacity() int {
	total := 0
	for _, m := range p.Members {
		total += m.Points
	}
	return total
}

func (p *Pool) has(state State) bool {
	return slices.ContainsFunc(p.Members, func(m Member) bool { return m.State == state })
}

// staff seats the members that are up, or all of them if the pool fails open.
func staff(cfg *config.Pool, members []Member, open bool) *Pool {
	pool := &Pool{Config: cfg, Members: members, FailedOpen: open}
	for _, m := range members {
		if open || m.State == Up {
			pool.Serving = append(pool.Serving, Seat{m.Name, m.Address, m.Points})
		}
	}
	return pool
}
