package control

import (
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/topology"
)

// edition is a good pool file with all that follows from it.
type edition struct {
	edit
	topology *topology.Topology
	// stale holds the pools whose facts have changed since topology was made.
	stale map[string]bool
	// stepped is the time up to which ramps have been followed.
	stepped time.Time

	// pruned is set once the orders that it has no use for have been ended.
	pruned bool
	// gauged lists, in order, the pools that can be busy.
	gauged []string
	// purged lists those that take purges.
	purged []string
	plans  map[string]health.Plan
	// queries lists the pools that rest on each name.
	queries map[resolve.Query][]string
	// places holds, for each pool, the addresses of each of its entries.
	places map[string]map[*config.Member][]health.Place

	// index derives the rest from places.
	targets []health.Target
	// users lists the pools that rest on each target.
	users map[health.ID][]string
	// at lists the targets at each address.
	at map[netip.AddrPort][]health.ID
	// passive finds the target against which a failed try counts.
	passive map[Suspect]health.ID
}

func newEdition(e edit) *edition {
	ed := &edition{
		edit: e, stale: map[string]bool{}, plans: map[string]health.Plan{},
		queries: map[resolve.Query][]string{}, places: map[string]map[*config.Member][]health.Place{},
	}
	for name, pool := range e.config.Pools {
		ed.plans[name] = health.NewPlan(pool)
		if pool.Purge != nil {
			ed.purged = append(ed.purged, name)
		}
		if pool.Busy != nil {
			ed.gauged = append(ed.gauged, name)
		}
		for m := range pool.Listed {
			if q, needed := topology.QueryOf(pool, m); needed {
				ed.queries[q] = append(ed.queries[q], name)
			}
		}
	}
	slices.Sort(ed.gauged)
	return ed
}

// survey finds the addresses that a pool has now. Where all that a name had are
// out, it adds to forebears the targets whose verdicts its new ones take over.
func (ed *edition) survey(pool string, facts topology.Facts, forebears map[health.ID]health.ID) {
	cfg, plan := ed.config.Pools[pool], ed.plans[pool]
	places := map[*config.Member][]health.Place{}
	for _, l := range topology.Roster(cfg, facts) {
		places[l.Source] = append(places[l.Source], l.Places...)
	}
	for entry, earlier := range ed.places[pool] {
		hopeful := func(p health.Place) bool { return facts.Verdict(cfg, p).State != health.Down }
		if len(earlier) == 0 || slices.Equal(earlier, places[entry]) || slices.ContainsFunc(earlier, hopeful) {
			continue
		}
		old := plan.At(earlier[0])
		for _, place := range places[entry] {
			for i, t := range plan.At(place) {
				forebears[t.ID] = old[i].ID
			}
		}
	}
	ed.places[pool], ed.stale[pool] = places, true
}

func (ed *edition) index() {
	ed.targets, ed.users, ed.passive = nil, map[health.ID][]string{}, map[Suspect]health.ID{}
	ed.at = map[netip.AddrPort][]health.ID{}
	for pool, entries := range ed.places {
		for _, places := range entries {
			for _, place := range places {
				for _, t := range ed.plans[pool].At(place) {
					if ed.users[t.ID] == nil {
						ed.at[place.Address] = append(ed.at[place.Address], t.ID)
					}
					ed.targets, ed.users[t.ID] = append(ed.targets, t), append(ed.users[t.ID], pool)
					if t.Passive() {
						ed.passive[Suspect{pool, place.Address}] = t.ID
					}
				}
			}
		}
	}
}

// touch notes that the facts about some pools have changed.
func (ed *edition) touch(pools ...string) {
	for _, pool := range pools {
		ed.stale[pool] = true
	}
}
