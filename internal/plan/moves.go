package plan

import (
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// comparison finds what moves on each way, once.
type comparison struct {
	before, after *topology.Topology
	known         map[way]Moves
}

func (c comparison) moves(w way) Moves {
	if m, known := c.known[w]; known {
		return m
	}
	from, to := c.before.Pools[w.from], c.after.Pools[w.to]
	// A key's slot has nothing to do with its place in a child's ring or table.
	pairs := map[[2]*topology.Pool]float64{}
	if w.rekeyed {
		later := ChildShares(c.after, to)
		for a, shareA := range ChildShares(c.before, from) {
			for b, shareB := range later {
				pairs[[2]*topology.Pool{a, b}] = shareA * shareB
			}
		}
	} else {
		later := placement.Winners(c.after, to)
		for slot, a := range placement.Winners(c.before, from) {
			pairs[[2]*topology.Pool{a, later[slot]}] += 1.0 / placement.Slots
		}
	}

	kin := newKinship(c.before, c.after, w.from, w.to)
	var sum Moves
	for pair, share := range pairs {
		switch a, b := pair[0], pair[1]; {
		case a == nil: // nobody had these keys
		case b == nil:
			sum.add(Moves{Moved: 1}, share)
		default:
			sum.add(between(a, b, kin, w.rekeyed), share)
		}
	}
	c.known[w] = sum
	return sum
}

// between returns what moves among the keys that one flat pool had and another gets.
func between(a, b *topology.Pool, kin kinship, rekeyed bool) (m Moves) {
	from, to := kin.seats(a), kin.seats(b)
	alike := a.Config.Balance == b.Config.Balance && a.Config.Balance.Keyed() && !rekeyed
	switch {
	case !a.Config.Balance.Keyed() && !b.Config.Balance.Keyed(), alike && slices.Equal(a.Serving, b.Serving):
		return Moves{}
	case alike && slices.ContainsFunc(from, func(s seat) bool { return slices.ContainsFunc(to, s.is) }):
		placement.Overlay(a, b, func(i, j int, share float64) {
			if !from[i].is(to[j]) {
				if m.Moved += share; from[i].untouched && to[j].untouched {
					m.Needless += share
				}
			}
		})
		return m
	}

	// The new owner has nothing to do with the old.
	later, untouchedBefore, untouchedAfter := map[int]float64{}, 0.0, 0.0
	for j, share := range placement.Shares(b) {
		if later[to[j].identity] = share; to[j].untouched {
			untouchedAfter += share
		}
	}
	m.Moved = 1
	for i, share := range placement.Shares(a) {
		stays := share * later[from[i].identity]
		if m.Moved -= stays; from[i].untouched {
			untouchedBefore, m.Needless = untouchedBefore+share, m.Needless-stays
		}
	}
	return Moves{max(0, m.Moved), max(0, m.Needless+untouchedBefore*untouchedAfter)}
}

// seat is a serving member, as the same cache before and after.
type seat struct {
	identity int
	// untouched is set if it serves on both sides, with the same name and weights.
	untouched bool
}

func (s seat) is(other seat) bool { return s.identity == other.identity }

// kinship tells which members are the same before and after: those at one address,
// or else those of one name.
type kinship map[*topology.Pool]map[string]seat

func (k kinship) seats(pool *topology.Pool) []seat {
	seats := make([]seat, len(pool.Serving))
	for i, s := range pool.Serving {
		seats[i] = k[pool][s.Name]
	}
	return seats
}

// listed is a member with all that decides its keys.
type listed struct {
	leaf    *topology.Pool
	address netip.AddrPort
	traits
}

type traits struct {
	name    string
	weight  float64
	child   config.Child
	serving bool
}

func listAll(t *topology.Topology, pool string) (list []listed) {
	parent := t.Pools[pool]
	for i, leaf := range t.Leaves(pool) {
		var child config.Child
		if parent.Config.Compound() {
			child = parent.Config.Children[i]
		}
		for _, m := range leaf.Members {
			list = append(list, listed{leaf, m.Address, traits{m.Name, m.Source.Weight, child, leaf.Seated(m.Name)}})
		}
	}
	return list
}

func newKinship(before, after *topology.Topology, from, to string) kinship {
	k, was, is := kinship{}, listAll(before, from), listAll(after, to)
	note := func(m listed, s seat) {
		if k[m.leaf] == nil {
			k[m.leaf] = map[string]seat{}
		}
		k[m.leaf][m.name] = s
	}
	byAddress, byName, kept := map[netip.AddrPort]int{}, map[[2]string]int{}, map[netip.AddrPort]bool{}
	for _, m := range is {
		kept[m.address] = m.address.IsValid()
	}
	for i, m := range was {
		if note(m, seat{identity: i}); kept[m.address] {
			byAddress[m.address] = i
		} else if from == to || after.Pools[from] == nil {
			byName[[2]string{m.child.Name, m.name}] = i
		}
	}
	for j, m := range is {
		i, found := byAddress[m.address]
		if !found {
			i, found = byName[[2]string{m.child.Name, m.name}]
		}
		if !found {
			note(m, seat{identity: len(was) + j})
			continue
		}
		s := seat{i, m.serving && m.traits == was[i].traits}
		note(m, s)
		note(was[i], s)
	}
	return k
}
