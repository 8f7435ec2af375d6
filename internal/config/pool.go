package config

import (
	"math"
	"net"
	"net/netip"
	"strconv"
	"time"
)

// MaxRingPoints is the largest ring that Envoy builds.
const MaxRingPoints = 1 << 23

// Pool is a set of members that share keys, or a set of such pools.
type Pool struct {
	Name string
	// Exactly one of Members and Children is set. Both keep the file's order.
	Members  []Member
	Children []Child
	Balance  Balance
	// Points is the number of ring points per unit of weight.
	Points   int
	Timeouts Timeouts
	Retries  int
	Checks   []Check
	FailOpen bool
}

// Compound reports whether the pool is made of other pools.
func (p *Pool) Compound() bool { return len(p.Children) > 0 }

// PointsOf returns a member's part of the pool as a whole number: its ring
// points, or in any other pool its weight in thousandths. It is at least 1,
// and a pool's sum fits in 31 bits.
func (p *Pool) PointsOf(m Member) int {
	if p.Balance == Ring {
		return int(math.Round(m.Weight * float64(p.Points)))
	}
	return int(math.Round(m.Weight * 1000))
}

// Balance is the way in which a pool picks a member.
type Balance string

// The ways to balance.
const (
	Ring   Balance = "ring"
	Maglev Balance = "maglev"
)

// Member is a cache or an origin. Its name alone decides which keys it owns.
type Member struct {
	Name    string
	Address Address
	Weight  float64
}

// Child is one part of a compound pool.
type Child struct {
	Name   string
	Weight float64
}

// Address is where a member listens.
type Address struct {
	// Host is an IP address in its shortest form, without brackets.
	Host string
	Port uint16
}

// String returns the form that names a member by default.
func (a Address) String() string {
	return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port)))
}

// Literal returns the address if its host is an IP address.
func (a Address) Literal() (netip.AddrPort, bool) {
	ip, err := netip.ParseAddr(a.Host)
	return netip.AddrPortFrom(ip, a.Port), err == nil
}

// Timeouts bound the stages of a request to a member.
type Timeouts struct {
	// Connect is above zero.
	Connect time.Duration
	// Receive runs until the response begins. Zero is no limit.
	Receive time.Duration
	// Idle is the longest silence in a body. Zero is no limit.
	Idle time.Duration
	// Reuse is the life of an idle connection. Zero turns reuse off.
	Reuse time.Duration
}
