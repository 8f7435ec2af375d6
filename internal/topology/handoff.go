package topology

import (
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
)

// Handoff tells whom a pool's caches ask for the objects that they lack.
type Handoff struct {
	// Config is the pool's own setting, or that of the compound pool that covers it.
	Config *config.Handoff
	// Since is the first of the changes that are being handed off, and Ends is when the last has
	// had its time. Both are zero unless the handoff is open. A compound pool's cover its children's.
	Since, Ends time.Time
	// Tries is how many sources an ask may go to.
	Tries int
	// EveryMiss is set if any miss is asked for: while the handoff is open, and always under
	// load_cap. Otherwise only those of hot URLs are.
	EveryMiss bool
	// Paused is set while a purge keeps asks from the sources, lest one bring back a purged copy.
	Paused bool

	// Changes is what must be on record for a pool with members, and Divisions for a compound one.
	Changes   map[Holder]Change
	Divisions map[DivisionKey]Division

	// Sources runs parallel to the members of the pool's ring for asks. A compound pool has none.
	Sources []Source
	// Earlier holds the children that a compound pool had before, latest first.
	Earlier [][]config.Child
	// SourcePools names, in order, the pools whose sources this pool's caches may ask: itself, or else
	// its children and those of its earlier children that the file still has.
	SourcePools []string
}

// PauseRef returns the key of the hold by which a purge pauses a pool's handoff. No member has it.
func PauseRef(pool string) Ref { return Ref{Pool: pool} }

// IsPause reports whether a hold's key is a PauseRef.
func (r Ref) IsPause() bool { return r.Member == "" }

// Open reports whether a recent change is being handed off. A nil Handoff is not open.
func (h *Handoff) Open() bool { return h != nil && !h.Ends.IsZero() }

// Left returns how long the handoff has to run, or 0.
func (h *Handoff) Left(now time.Time) time.Duration {
	if !h.Open() {
		return 0
	}
	return max(0, h.Ends.Sub(now))
}

// NextExpiry returns when the first of the changes on record has had its time, or zero.
func (h *Handoff) NextExpiry() (next time.Time) {
	consider := func(last time.Time) {
		if end := last.Add(h.Config.For); next.IsZero() || end.Before(next) {
			next = end
		}
	}
	for _, change := range h.Changes {
		consider(change.Last)
	}
	for key := range h.Divisions {
		consider(key.time())
	}
	return next
}

// cover extends the handoff over a period.
func (h *Handoff) cover(since, ends time.Time) {
	if !h.Open() || since.Before(h.Since) {
		h.Since = since
	}
	if ends.After(h.Ends) {
		h.Ends = ends
	}
	h.EveryMiss = true
}

// Asks reports whether the pool's caches are told to ask for anything.
func (p *Pool) Asks() bool { return p.Handoff != nil && (p.Handoff.EveryMiss || len(p.Spread) > 0) }

// SourceChild returns the pool that takes the asks for one slot of a compound pool with handoff:
// the last other child that held it and can be asked, or else the present one.
// owner returns which of some children owns that slot.
func (p *Pool) SourceChild(owner func([]config.Child) string) string {
	present := owner(p.Children)
	for _, children := range p.Handoff.Earlier {
		if earlier := owner(children); earlier != present && slices.Contains(p.Handoff.SourcePools, earlier) {
			return earlier
		}
	}
	return present
}

// ExchangesWith returns the other pools with members to or from which handoff can carry a pool's copies.
func (t *Topology) ExchangesWith(pool string) (others []string) {
	for _, compound := range t.askingPools[pool] {
		others = append(others, t.sourcePools[compound]...)
	}
	slices.Sort(others)
	return slices.DeleteFunc(slices.Compact(others), func(name string) bool { return name == pool })
}

// findSourcePools works out which pools have handoff, and whom the compound ones may ask.
// An earlier child stays among those until the next file.
func (t *Topology) findSourcePools(facts Facts, previous *Topology, now time.Time) {
	t.handoffs = t.Config.Handoffs()
	t.sourcePools, t.askingPools = map[string][]string{}, map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(t.Config.Pools)) {
		cfg := t.Config.Pools[name]
		if !cfg.Compound() || cfg.Handoff == nil {
			continue
		}
		children := slices.Clone(cfg.Children)
		if previous != nil && previous.Pools[name] != nil {
			children = append(children, previous.Pools[name].Children...)
		}
		for _, division := range recentDivisions(&Pool{Config: cfg}, nil, facts.Divisions, now) {
			children = append(children, division.children()...)
		}
		for _, child := range children {
			t.addSourcePool(cfg, child.Name)
		}
		slices.Sort(t.sourcePools[name])
	}
}

func (t *Topology) addSourcePool(compound *config.Pool, name string) {
	cfg := t.Config.Pools[name]
	if cfg == nil || cfg.Compound() || cfg.Balance != config.Ring || slices.Contains(t.sourcePools[compound.Name], name) {
		return
	}
	t.sourcePools[compound.Name] = append(t.sourcePools[compound.Name], name)
	t.askingPools[name] = append(t.askingPools[name], compound.Name)
	if t.handoffs[name] == nil {
		t.handoffs[name] = compound.Handoff
	}
}

// refreshHandoffs completes the pools that refresh has evaluated. before has them as they were.
// A pool's changes open the handoff of the compound pools that may ask it, and they in turn need its ring.
func (t *Topology) refreshHandoffs(evaluated, before map[string]*Pool, facts Facts, now time.Time) {
	flat, compound := map[string]bool{}, map[string]bool{}
	for name, pool := range evaluated {
		switch {
		case t.handoffs[name] == nil:
		case pool.Config.Compound():
			compound[name] = true
		default:
			t.Pools[name] = pool.withHandoff(t.handoffs[name], before[name], facts, now)
			flat[name] = true
			for _, asking := range t.askingPools[name] {
				compound[asking] = true
			}
		}
	}
	for name := range compound {
		t.Pools[name] = t.withCompoundHandoff(*t.Pools[name], before[name], facts, now)
		for _, sourcePool := range t.sourcePools[name] {
			flat[sourcePool] = true
		}
	}
	for name := range flat {
		pool := *t.Pools[name]
		asked := slices.ContainsFunc(t.askingPools[name], func(asking string) bool { return t.Pools[asking].Asks() })
		pool.Rings = []*Ring{pool.Rings[0], pool.askRing(pool.Asks() || asked)}
		t.Pools[name] = &pool
	}
}

// withHandoff returns a copy of a pool with members, with its leaving members and its handoff.
func (p Pool) withHandoff(cfg *config.Handoff, previous *Pool, facts Facts, now time.Time) *Pool {
	h := &Handoff{Config: cfg, EveryMiss: p.Config.LoadCap > 0, SourcePools: []string{p.Config.Name}}
	_, h.Paused = facts.Holds[PauseRef(p.Config.Name)]
	h.Changes = recentChanges(&p, previous, facts.Changes, cfg.For, now)

	p.Leaving = nil
	p.Leaving = p.leavers(h.Changes, facts, previous)
	p.Members = slices.Clone(p.Members)
	for _, members := range [][]Member{p.Members, p.Leaving} {
		for i, m := range members {
			members[i].LacksHandoff = facts.lacksHandoff(p.Config, m.Location)
		}
	}

	h.Sources = p.sources(h.Changes)
	h.Tries = tries(h.Sources)
	for _, s := range h.Sources {
		// The only source is of use if others have its keys.
		if s.Usable && s.Changed && (h.Tries > 1 || s.Short && len(p.Serving) > 0) {
			h.cover(s.change.First, s.change.Last.Add(cfg.For))
		}
	}
	p.Handoff = h
	return &p
}

func (t *Topology) withCompoundHandoff(p Pool, previous *Pool, facts Facts, now time.Time) *Pool {
	h := &Handoff{Config: p.Config.Handoff}
	h.Divisions = recentDivisions(&p, previous, facts.Divisions, now)
	for _, key := range lastEndedFirst(h.Divisions) {
		if division := h.Divisions[key]; !division.equal(divisionOf(p.Children)) {
			h.Earlier = append(h.Earlier, division.children())
			h.cover(key.time(), key.time().Add(h.Config.For))
		}
	}
	for _, name := range t.sourcePools[p.Config.Name] {
		sourcePool := t.Pools[name].Handoff
		if sourcePool.Tries == 0 {
			continue
		}
		h.SourcePools = append(h.SourcePools, name)
		h.Tries = max(h.Tries, sourcePool.Tries)
		h.Paused = h.Paused || sourcePool.Paused
		h.EveryMiss = h.EveryMiss || sourcePool.EveryMiss
		if sourcePool.Open() {
			h.cover(sourcePool.Since, sourcePool.Ends)
		}
	}
	p.Handoff = h
	return &p
}

// SourcePools returns every pool whose sources a pool's caches could be told to ask under this file.
func (t *Topology) SourcePools(pool string) []string {
	if t.handoffs[pool] != nil && !t.Config.Pools[pool].Compound() {
		return []string{pool}
	}
	return t.sourcePools[pool]
}

func (f Facts) lacksHandoff(pool *config.Pool, location health.Location) bool {
	return f.LacksHandoff != nil && location.Address.IsValid() && f.LacksHandoff(pool, location)
}
