package plan

import (
	"net/netip"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// identity says which cache a member is, on either side of an edit.
type identity struct {
	id int
	// unchanged is set if it serves on both sides, with the same name and weights.
	unchanged bool
}

func (i identity) same(other identity) bool { return i.id == other.id }

// identities holds the members of both sides, by flat pool and name.
type identities map[*topology.Pool]map[string]identity

// serving returns the identity of each member in a pool's Serving, in the same order.
func (ids identities) serving(pool *topology.Pool) []identity {
	list := make([]identity, len(pool.Serving))
	for i, m := range pool.Serving {
		list[i] = ids[pool][m.Name]
	}
	return list
}

func (ids identities) set(m leafMember, id identity) {
	if ids[m.leaf] == nil {
		ids[m.leaf] = map[string]identity{}
	}
	ids[m.leaf][m.name] = id
}

// leafMember is a member of a flat pool.
type leafMember struct {
	leaf    *topology.Pool
	address netip.AddrPort
	hashInputs
}

// hashInputs is all that decides a member's keys.
type hashInputs struct {
	name    string
	weight  float64
	child   config.Child // zero unless the pool is compound
	serving bool
}

// memberName is unique within a pool. child is empty unless the pool is compound.
type memberName struct{ child, name string }

func leafMembers(t *topology.Topology, pool string) []leafMember {
	parent := t.Pools[pool]
	var list []leafMember
	for i, leaf := range t.Leaves(pool) {
		var child config.Child
		if parent.Config.Compound() {
			child = parent.Config.Children[i]
		}
		for _, m := range leaf.Members {
			inputs := hashInputs{m.Name, m.Entry.Weight, child, leaf.IsServing(m.Name)}
			list = append(list, leafMember{leaf, m.Address, inputs})
		}
	}
	return list
}

// identify matches the members of pool from, before an edit, with those of pool to, after it.
// Two are the same cache if they have the same address, or else the same name.
func identify(before, after *topology.Topology, from, to string) identities {
	oldMembers, newMembers := leafMembers(before, from), leafMembers(after, to)
	addressKept := map[netip.AddrPort]bool{}
	for _, m := range newMembers {
		addressKept[m.address] = m.address.IsValid()
	}
	// Names count only within one pool, which may have been renamed.
	samePool := from == to || after.Pools[from] == nil

	ids := identities{}
	byAddress := map[netip.AddrPort]int{}
	byName := map[memberName]int{}
	for i, m := range oldMembers {
		ids.set(m, identity{id: i})
		if addressKept[m.address] {
			byAddress[m.address] = i
		} else if samePool {
			byName[memberName{m.child.Name, m.name}] = i
		}
	}
	for j, m := range newMembers {
		i, found := byAddress[m.address]
		if !found {
			i, found = byName[memberName{m.child.Name, m.name}]
		}
		if !found {
			ids.set(m, identity{id: len(oldMembers) + j})
			continue
		}
		shared := identity{id: i, unchanged: m.serving && m.hashInputs == oldMembers[i].hashInputs}
		ids.set(m, shared)
		ids.set(oldMembers[i], shared)
	}
	return ids
}
