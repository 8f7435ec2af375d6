// Package topology decides who serves, and with how many points, from the
// pool file and what is known of its members. It has no clock and does no I/O.
package topology

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
)

// Facts is what is known of the members at one moment.
type Facts interface {
	Verdict(pool *config.Pool, address netip.AddrPort) health.Verdict
}

// AllUp is the Facts of a world in which nothing fails.
type AllUp struct{}

// Verdict implements Facts.
func (AllUp) Verdict(*config.Pool, netip.AddrPort) health.Verdict { return health.Worst() }

// Assume is the Facts of a world in which only the listed addresses are down.
type Assume []string

// Verdict implements Facts.
func (down Assume) Verdict(_ *config.Pool, address netip.AddrPort) health.Verdict {
	if slices.Contains(down, address.String()) {
		return health.Verdict{State: health.Down, Reason: "assumed down"}
	}
	return health.Worst()
}

// Topology is the state of every pool. It never changes once made; a pool that
// an update leaves alone keeps its pointer, so that readers can skip it.
type Topology struct {
	Config *config.Config
	Pools  map[string]*Pool

	// routed holds the pools that a site or route names.
	routed map[string]bool
	// parents lists, for each child, the pools that contain it.
	parents map[string][]string
}

// Build works out every pool of a file. The previous topology, which may be
// nil, tells how long each member has been in its state.
func Build(cfg *config.Config, facts Facts, previous *Topology, now time.Time) *Topology {
	t := &Topology{Config: cfg, Pools: map[string]*Pool{}, routed: map[string]bool{}, parents: map[string][]string{}}
	for _, site := range cfg.Sites {
		for _, rule := range site.Rules() {
			t.routed[rule.Pool] = true
		}
	}
	all := make(map[string]bool, len(cfg.Pools))
	for name, pool := range cfg.Pools {
		all[name] = true
		if previous != nil {
			t.Pools[name] = previous.Pools[name]
		}
		for _, child := range pool.Children {
			t.parents[child.Name] = append(t.parents[child.Name], name)
		}
	}
	t.refresh(all, facts, now)
	return t
}

// Update returns the topology after the facts about some pools have changed.
func (t *Topology) Update(changed map[string]bool, facts Facts, now time.Time) *Topology {
	next := *t
	next.Pools = maps.Clone(t.Pools)
	next.refresh(changed, facts, now)
	return &next
}

// refresh judges the named pools' members, then lets their parents choose
// among children, and last decides who fails open, which depends on both.
func (t *Topology) refresh(names map[string]bool, facts Facts, now time.Time) {
	flat, compound := map[string]bool{}, map[string]bool{}
	for name := range names {
		cfg := t.Config.Pools[name]
		if cfg == nil || cfg.Compound() {
			continue
		}
		t.Pools[name] = &Pool{Config: cfg, Members: judge(cfg, facts, t.Pools[name], now)}
		flat[name] = true
		for _, parent := range t.parents[name] {
			compound[parent] = true
		}
	}
	for name := range compound {
		t.Pools[name] = t.compose(t.Config.Pools[name])
		for _, child := range t.Config.Pools[name].Children {
			flat[child.Name] = true
		}
	}
	for name := range flat {
		pool := t.Pools[name]
		if open := t.failsOpen(pool); names[name] || open != pool.FailedOpen {
			t.Pools[name] = staff(pool.Config, pool.Members, open)
		}
	}
}

// compose gives a compound pool its live children, or all if it fails open.
func (t *Topology) compose(cfg *config.Pool) *Pool {
	pool := &Pool{Config: cfg}
	for _, child := range cfg.Children {
		if t.Pools[child.Name].Live() {
			pool.Children = append(pool.Children, child)
		}
	}
	if len(pool.Children) == 0 && cfg.FailOpen {
		pool.Children, pool.FailedOpen = cfg.Children, true
	}
	return pool
}

// failsOpen leaves the decision for a child to its parents, unless requests
// are also routed straight to it.
func (t *Topology) failsOpen(pool *Pool) bool {
	if pool.Live() {
		return false
	}
	name := pool.Config.Name
	for _, parent := range t.parents[name] {
		if t.Pools[parent].FailedOpen {
			return true
		}
	}
	return pool.Config.FailOpen && (t.routed[name] || len(t.parents[name]) == 0)
}

// Readiness tells how much of a topology still rests on missing first results.
type Readiness int

// The degrees of readiness, worst first.
const (
	// Blind means that some requests have only unchecked members to go to.
	Blind Readiness = iota
	// Usable means that some members are unchecked, but others can serve.
	Usable
	// Settled means that no member is waiting for its first result.
	Settled
)

// Readiness returns that of the least ready pool.
func (t *Topology) Readiness() Readiness {
	readiness := Settled
	for name, pool := range t.Pools {
		if !pool.has(Checking) {
			continue
		}
		readiness = Usable
		for _, user := range append([]string{name}, t.parents[name]...) {
			if t.routed[user] && !t.Pools[user].Live() {
				return Blind
			}
		}
	}
	return readiness
}
