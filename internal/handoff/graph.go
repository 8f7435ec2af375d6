package handoff

import (
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/config"
)

// Graph says which pools have handoff under one pool file, and whose caches ask whose. It never changes.
type Graph struct {
	cfg      *config.Config
	settings map[string]*config.Handoff
	// asked lists, for each compound pool with handoff, the pools that it may ask. askers is the reverse.
	asked, askers map[string][]string
}

// NewGraph returns the graph of a file. A compound pool may also ask its earlier children that the
// file still has: those in the history, and those that served it until now, which before gives.
func NewGraph(cfg *config.Config, history ChildHistory, before func(pool string) []config.Child, now time.Time) *Graph {
	g := &Graph{cfg: cfg, settings: cfg.Handoffs(), asked: map[string][]string{}, askers: map[string][]string{}}
	for _, name := range slices.Sorted(maps.Keys(cfg.Pools)) {
		pool := cfg.Pools[name]
		if !pool.Compound() || pool.Handoff == nil {
			continue
		}
		children := slices.Concat(pool.Children, before(name))
		for _, set := range history.After(pool, nil, nil, now) {
			children = append(children, set.children()...)
		}
		for _, child := range children {
			g.link(pool, child.Name)
		}
		slices.Sort(g.asked[name])
	}
	return g
}

func (g *Graph) link(compound *config.Pool, child string) {
	pool := g.cfg.Pools[child]
	if pool == nil || pool.Compound() || pool.Balance != config.Ring || slices.Contains(g.asked[compound.Name], child) {
		return
	}
	g.asked[compound.Name] = append(g.asked[compound.Name], child)
	g.askers[child] = append(g.askers[child], compound.Name)
	if g.settings[child] == nil {
		g.settings[child] = compound.Handoff
	}
}

// Settings returns a pool's own setting, or that of a compound pool that may ask it, or nil.
func (g *Graph) Settings(pool string) *config.Handoff { return g.settings[pool] }

// SourcePools returns, in order, the pools with members whose sources a pool's caches may be told to ask.
func (g *Graph) SourcePools(pool string) []string {
	if g.settings[pool] != nil && !g.cfg.Pools[pool].Compound() {
		return []string{pool}
	}
	return g.asked[pool]
}

// Askers returns the compound pools that may ask a pool.
func (g *Graph) Askers(pool string) []string { return g.askers[pool] }

// Partners returns, in order, the other pools whose caches can hold or supply the objects of a pool
// with members. With the pool itself, their members and leavers are all the caches that can.
func (g *Graph) Partners(pool string) (others []string) {
	for _, compound := range g.askers[pool] {
		others = append(others, g.asked[compound]...)
	}
	slices.Sort(others)
	return slices.DeleteFunc(slices.Compact(others), func(name string) bool { return name == pool })
}
