package placement

import (
	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/topology"
)

// MaglevSize is the number of slots in a Maglev table.
const MaglevSize = 65537

// Maglev is the table that Envoy's Maglev balancer builds.
type Maglev struct {
	seats []topology.Seat
	table []int32
}

// NewMaglev builds the table of the given members, which must be sorted by
// name. The floating-point steps are Envoy's: rounding decides whose turn it is.
func NewMaglev(seats []topology.Seat) *Maglev {
	if len(seats) == 0 {
		return &Maglev{}
	}
	type player struct {
		choice, skip   uint64
		weight, credit float64
	}
	total, heaviest := 0, 0
	for _, s := range seats {
		total, heaviest = total+s.Points, max(heaviest, s.Points)
	}
	players := make([]player, len(seats))
	for i, s := range seats {
		players[i] = player{
			choice: seeded(s.Name, 0) % MaglevSize,
			skip:   seeded(s.Name, 1)%(MaglevSize-1) + 1,
			weight: float64(s.Points) / float64(total),
		}
	}

	table, taken := make([]int32, MaglevSize), make([]bool, MaglevSize)
	for round, filled := 1.0, 0; filled < MaglevSize; round++ {
		for i := 0; i < len(players) && filled < MaglevSize; i++ {
			p := &players[i]
			if round*p.weight < p.credit {
				continue
			}
			p.credit += float64(heaviest) / float64(total)
			for taken[p.choice] {
				p.choice = (p.choice + p.skip) % MaglevSize
			}
			table[p.choice], taken[p.choice] = int32(i), true
			filled++
		}
	}
	return &Maglev{seats, table}
}

// Rank returns the owner of a hash alone: Maglev has no runner-up.
func (m *Maglev) Rank(hash uint64, _ int) []topology.Seat {
	if len(m.seats) == 0 {
		return nil
	}
	return []topology.Seat{m.seats[m.table[hash%MaglevSize]]}
}

func seeded(text string, seed uint64) uint64 {
	digest := xxhash.NewWithSeed(seed)
	_, _ = digest.WriteString(text) // cannot fail
	return digest.Sum64()
}
