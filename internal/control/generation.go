package control

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

// generation is one valid pool file, with its topology and the indexes that lead from
// a piece of evidence to the pools that it affects.
type generation struct {
	edit
	topology *topology.Topology
	// stale holds the pools whose facts have changed since topology was made.
	stale map[string]bool
	// rampedTo is the time up to which topology has followed the ramps.
	rampedTo time.Time
	// pruned is set once the commands for members that the file lacks have been ended.
	pruned bool

	// busyPools lists, in order, the pools that can be busy.
	busyPools []string
	// hotPools lists the pools that spread hot URLs.
	hotPools []string
	// purgePools lists the pools that take purges.
	purgePools []string
	// checks holds what each pool asks of each of its addresses.
	checks map[string]health.Checks
	// handoffChecks holds the further checks of each pool whose members need the cache's side of handoff.
	handoffChecks map[string]health.HandoffChecks
	// recorded has each pool's handoff as it was last stored, if it has one. It is nil until the generation is live.
	recorded map[string]*handoff.State
	// poolsByQuery lists the pools that use each discovery query.
	poolsByQuery map[discovery.Query][]string
	// locations holds, for each pool, the addresses of each of its entries.
	locations map[string]map[*config.Member][]health.Location

	// reindex derives the rest from locations.
	targets          []health.Target
	poolsByTarget    map[health.ID][]string
	targetsByAddress map[netip.AddrPort][]health.ID
	// passiveTargets finds the target against which a failed try counts.
	passiveTargets map[Suspect]health.ID
}

func newGeneration(e edit) *generation {
	g := &generation{
		edit:          e,
		stale:         map[string]bool{},
		checks:        map[string]health.Checks{},
		handoffChecks: map[string]health.HandoffChecks{},
		poolsByQuery:  map[discovery.Query][]string{},
		locations:     map[string]map[*config.Member][]health.Location{},
	}
	for name, pool := range e.config.Pools {
		g.checks[name] = health.ChecksOf(pool)
		if pool.Purge != nil {
			g.purgePools = append(g.purgePools, name)
		}
		if pool.Hot {
			g.hotPools = append(g.hotPools, name)
		}
		if pool.Busy != nil {
			g.busyPools = append(g.busyPools, name)
		}
		for m := range pool.Listed {
			if q, needed := discovery.QueryOf(pool, m); needed {
				g.poolsByQuery[q] = append(g.poolsByQuery[q], name)
			}
		}
	}
	slices.Sort(g.busyPools)
	for name := range e.config.Handoffs() {
		g.handoffChecks[name] = health.HandoffChecksOf(e.config.Pools[name])
	}
	return g
}

// locate finds the addresses that a pool has now; call reindex afterwards. If all
// of an entry's old addresses are down, its new ones must start down too. For those,
// it adds to predecessors the target whose verdict each new target inherits.
func (g *generation) locate(pool string, facts topology.Facts, predecessors map[health.ID]health.ID) {
	cfg, checks := g.config.Pools[pool], g.checks[pool]
	current := map[*config.Member][]health.Location{}
	for _, candidate := range topology.Candidates(cfg, facts) {
		if candidate.Condition != discovery.NotReady {
			current[candidate.Entry] = append(current[candidate.Entry], candidate.Locations...)
		}
	}
	notDown := func(l health.Location) bool { return facts.Verdict(cfg, l).State != health.Down }
	for entry, old := range g.locations[pool] {
		if discovery.TraitsOf(entry).StableIdentity {
			continue
		}
		if len(old) == 0 || slices.Equal(old, current[entry]) || slices.ContainsFunc(old, notDown) {
			continue
		}
		oldTargets := checks.At(old[0])
		for _, location := range current[entry] {
			for i, t := range checks.At(location) {
				predecessors[t.ID] = oldTargets[i].ID
			}
		}
	}
	g.locations[pool] = current
	g.markStale(pool)
}

// reindex lists the targets: those of the members, and of the owners that handoff may still ask.
func (g *generation) reindex(history handoff.History) {
	g.targets = nil
	g.poolsByTarget = map[health.ID][]string{}
	g.targetsByAddress = map[netip.AddrPort][]health.ID{}
	g.passiveTargets = map[Suspect]health.ID{}
	for pool, entries := range g.locations {
		locations := slices.Concat(slices.Collect(maps.Values(entries))...)
		if g.handoffChecks[pool].Present != nil {
			listed := map[netip.AddrPort]bool{}
			for _, location := range locations {
				listed[location.Address] = true
			}
			isListed := func(l health.Location) bool { return listed[l.Address] }
			locations = append(locations, slices.DeleteFunc(topology.OwnerLocations(pool, history), isListed)...)
		}
		checks := slices.Concat(g.checks[pool], g.handoffChecks[pool].Present, g.handoffChecks[pool].Current)
		for _, location := range locations {
			for _, t := range checks.At(location) {
				g.addTarget(pool, t)
			}
		}
	}
}

func (g *generation) addTarget(pool string, t health.Target) {
	address := t.ID.Address
	if g.poolsByTarget[t.ID] == nil && !t.Advisory {
		g.targetsByAddress[address] = append(g.targetsByAddress[address], t.ID)
	}
	g.targets = append(g.targets, t)
	g.poolsByTarget[t.ID] = append(g.poolsByTarget[t.ID], pool)
	if t.Passive() {
		g.passiveTargets[Suspect{pool, address}] = t.ID
	}
}

// markStale notes that the facts about some pools have changed.
func (g *generation) markStale(pools ...string) {
	for _, pool := range pools {
		g.stale[pool] = true
	}
}

// build makes the topology afresh, as a step from previous, which may be nil.
func (g *generation) build(facts topology.Facts, previous *topology.Topology, now time.Time) {
	g.topology = topology.Build(g.config, facts, previous, now)
	g.rampedTo = now
	clear(g.stale)
}

// update brings the stale pools of the topology up to date.
func (g *generation) update(facts topology.Facts, now time.Time) {
	if len(g.stale) > 0 {
		g.topology = g.topology.Update(g.stale, facts, now)
		clear(g.stale)
	}
}

// generations is the files whose members are being checked.
type generations struct {
	// live is what proxies are served. It is nil until the first file goes live.
	live *generation
	// staged is nil unless a file waits for its new members' first results.
	staged *generation
}

func (gs *generations) empty() bool { return gs.live == nil && gs.staged == nil }

// all returns those that exist, the live one first.
func (gs *generations) all() []*generation {
	return slices.DeleteFunc([]*generation{gs.live, gs.staged}, func(g *generation) bool { return g == nil })
}

func (gs *generations) markStale(pools ...string) {
	for _, g := range gs.all() {
		g.markStale(pools...)
	}
}

// markAffected marks stale the pools that a stored change affects.
func (gs *generations) markAffected(effect persist.Effect) {
	if effect.Pool != "" {
		gs.markStale(effect.Pool)
	}
	gs.markStale(gs.poolsOf(effect.Target)...)
	if effect.PurgedPools {
		for _, g := range gs.all() {
			g.markStale(g.purgePools...)
		}
	}
}

// poolsOf returns the pools that use a target: in the live file, else in the staged one.
func (gs *generations) poolsOf(id health.ID) []string {
	for _, g := range gs.all() {
		if pools := g.poolsByTarget[id]; pools != nil {
			return pools
		}
	}
	return nil
}

// fileHas reports whether the file with some hash is one of these, and has a target.
func (gs *generations) fileHas(hash string, id health.ID) bool {
	return slices.ContainsFunc(gs.all(), func(g *generation) bool { return g.hash == hash && g.poolsByTarget[id] != nil })
}

func (gs *generations) need(q discovery.Query) bool {
	return slices.ContainsFunc(gs.all(), func(g *generation) bool { return g.poolsByQuery[q] != nil })
}
