// Package plan works out what an edit would move, from the rings and slot tables
// that proxies would build. It is pure.
package plan

import (
	"cmp"
	"maps"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// Plan is what a change from one topology to another does. Shares run from 0 to 1.
type Plan struct {
	Changes []config.Change `json:"changes"`
	Pools   []Pool          `json:"pools"`
	// Routes lists those that get another pool or key.
	Routes   []Route  `json:"routes"`
	Warnings []string `json:"warnings"`
}

// Pool is what happens to one pool's keys.
type Pool struct {
	Pool string `json:"pool"`
	Moves
	Members []Member `json:"members"`
}

// Moves is a share of keys that get another owner.
type Moves struct {
	Moved float64 `json:"moved"`
	// Needless is the part of Moved that is between members which did not change.
	Needless float64 `json:"needless"`
}

// Member is a member's share of a pool's keys.
type Member struct {
	Name string `json:"name"`
	// Child is set in a compound pool.
	Child  string  `json:"child,omitempty"`
	Before float64 `json:"before"`
	After  float64 `json:"after"`
}

// Route is a site's own handling, or one of its routes, whose keys are placed anew.
type Route struct {
	Site string `json:"site"`
	// Match is empty for the site itself.
	Match string `json:"match,omitempty"`
	From  string `json:"from"`
	To    string `json:"to"`
	// Rekeyed is set if its keys are taken or hashed in another way.
	Rekeyed bool `json:"rekeyed"`
	Moves
}

// Any reports whether any key moves.
func (p Plan) Any() bool {
	return slices.ContainsFunc(p.Pools, func(p Pool) bool { return p.Moved > 0 }) ||
		slices.ContainsFunc(p.Routes, func(r Route) bool { return r.Moved > 0 })
}

// Compare returns the whole plan.
func Compare(before, after *topology.Topology) Plan {
	p := Estimate(before, after)
	p.Changes, p.Warnings = config.Diff(before.Config, after.Config), warnings(before, after, p.Routes)
	for i := range p.Pools {
		p.Pools[i].Members = members(before, after, p.Pools[i].Pool)
	}
	return p
}

// Estimate returns only what moves, which costs nothing for a pool that is unchanged.
//
// Where sites take different ways, it cannot know their traffic. Each site that uses
// a pool then counts alike, by its own handling if that uses the pool, else by its routes.
func Estimate(before, after *topology.Topology) Plan {
	p, c := Plan{Routes: []Route{}}, comparison{before, after, map[way]Moves{}}
	sites := map[string]map[string][]lane{}
	for _, l := range lanes(before.Config, after.Config) {
		if l.from != l.to || l.rekeyed {
			p.Routes = append(p.Routes, Route{l.site, l.match, l.from, l.to, l.rekeyed, c.moves(l.way)})
		}
		for _, pool := range []string{l.from, l.to} {
			if sites[pool] == nil {
				sites[pool] = map[string][]lane{}
			}
			if pool == l.from || before.Pools[pool] == nil {
				sites[pool][l.site] = append(sites[pool][l.site], l)
			}
		}
	}
	for _, name := range union(before.Pools, after.Pools) {
		var bySite []Moves
		for _, site := range slices.Sorted(maps.Keys(sites[name])) {
			bySite = append(bySite, c.siteMoves(sites[name][site]))
		}
		if bySite == nil && before.Pools[name] != nil && after.Pools[name] != nil {
			bySite = []Moves{c.moves(way{from: name, to: name})}
		}
		p.Pools = append(p.Pools, Pool{Pool: name, Moves: mean(bySite)})
	}
	return p
}

func (c comparison) siteMoves(lanes []lane) Moves {
	var own, routes []Moves
	for _, l := range lanes {
		if l.match == "" {
			own = append(own, c.moves(l.way))
		} else {
			routes = append(routes, c.moves(l.way))
		}
	}
	if own != nil {
		return mean(own)
	}
	return mean(routes)
}

func mean(list []Moves) (sum Moves) {
	for _, m := range list {
		sum.add(m, 1/float64(len(list)))
	}
	return sum
}

func (m *Moves) add(other Moves, weight float64) {
	m.Moved, m.Needless = min(1, m.Moved+weight*other.Moved), min(1, m.Needless+weight*other.Needless)
}

func union[T any](a, b map[string]T) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b)))))
}

// ChildShares returns the part of a pool's keys that each flat pool has.
func ChildShares(t *topology.Topology, pool *topology.Pool) map[*topology.Pool]float64 {
	shares := map[*topology.Pool]float64{}
	for _, leaf := range placement.Winners(t, pool) {
		shares[leaf] += 1.0 / placement.Slots
	}
	return shares
}

func members(before, after *topology.Topology, pool string) []Member {
	shares := map[[2]string][2]float64{}
	for side, t := range []*topology.Topology{before, after} {
		if t.Pools[pool] == nil {
			continue
		}
		parts := ChildShares(t, t.Pools[pool])
		for _, leaf := range t.Leaves(pool) {
			child, own := leaf.Config.Name, map[string]float64{}
			if child == pool {
				child = ""
			}
			for i, share := range placement.Shares(leaf) {
				own[leaf.Serving[i].Name] = share * parts[leaf]
			}
			for _, m := range leaf.Members {
				both := shares[[2]string{child, m.Name}]
				both[side] = own[m.Name]
				shares[[2]string{child, m.Name}] = both
			}
		}
	}
	list := []Member{}
	for key, both := range shares {
		list = append(list, Member{Name: key[1], Child: key[0], Before: both[0], After: both[1]})
	}
	slices.SortFunc(list, func(a, b Member) int { return cmp.Or(cmp.Compare(a.Child, b.Child), cmp.Compare(a.Name, b.Name)) })
	return list
}
