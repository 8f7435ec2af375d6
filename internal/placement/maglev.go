package placement

import (
	"ringkeeper/internal/topology"
)

// MaglevSize is the number of slots in a Maglev table.
const MaglevSize = 65537

// Maglev is the table that Envoy's Maglev balancer builds.
type Maglev struct {
	members []topology.Endpoint
	table   []int32 // for each slot, an index into members
}

// NewMaglev builds the table of the given members, which must be sorted by
// name. The floating-point steps are Envoy's: rounding decides whose turn it is.
func NewMaglev(members []topology.Endpoint) *Maglev {
	if len(members) == 0 {
		return &Maglev{}
	}
	type cursor struct {
		// choice is the slot that the member tries next, and skip its step through the table.
		choice, skip   uint64
		weight, credit float64
	}
	total, heaviest := 0, 0
	for _, s := range members {
		total += s.Points
		heaviest = max(heaviest, s.Points)
	}
	cursors := make([]cursor, len(members))
	for i, s := range members {
		cursors[i] = cursor{
			choice: seededHash(s.Name, 0) % MaglevSize,
			skip:   seededHash(s.Name, 1)%(MaglevSize-1) + 1,
			weight: float64(s.Points) / float64(total),
		}
	}

	table := make([]int32, MaglevSize)
	taken := make([]bool, MaglevSize)
	filled := 0
	for round := 1.0; filled < MaglevSize; round++ {
		for i := 0; i < len(cursors) && filled < MaglevSize; i++ {
			p := &cursors[i]
			if round*p.weight < p.credit {
				continue
			}
			p.credit += float64(heaviest) / float64(total)
			for taken[p.choice] {
				p.choice = (p.choice + p.skip) % MaglevSize
			}
			table[p.choice] = int32(i)
			taken[p.choice] = true
			filled++
		}
	}
	return &Maglev{members, table}
}

// Rank returns the owner of a hash alone: Maglev has no runner-up.
func (m *Maglev) Rank(hash uint64, _ int) []topology.Endpoint {
	if len(m.members) == 0 {
		return nil
	}
	return []topology.Endpoint{m.members[m.table[hash%MaglevSize]]}
}
