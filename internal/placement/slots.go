package placement

import (
	"math"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// Slots is the number of slots of a compound pool.
const Slots = config.Slots

// SlotOwner returns the child that owns a slot, or "" if there is none. It uses weighted
// rendezvous hashing: a child's score depends on its own name and weight alone, and
// it has the highest in proportion to that weight.
func SlotOwner(children []config.Child, slot int) string {
	winner, best := "", 0.0
	for _, child := range children {
		hash := xxhash.Sum64String(child.Name + "/" + strconv.Itoa(slot))
		uniform := (float64(hash>>12) + 0.5) / (1 << 52) // strictly between 0 and 1
		score := child.Weight / -math.Log(uniform)
		if winner == "" || score > best || score == best && child.Name < winner {
			winner, best = child.Name, score
		}
	}
	return winner
}

// Run is a stretch of neighbouring slots that one child holds.
type Run struct {
	Child string
	Slots int
}

// SlotTable returns the owners of all slots in order, with neighbours merged.
func SlotTable(children []config.Child) []Run {
	return runsOf(func(slot int) string { return SlotOwner(children, slot) })
}

// SourceSlotTable is SlotTable for the asks of a compound pool with handoff.
func SourceSlotTable(pool *topology.Pool) []Run {
	return runsOf(func(slot int) string { return sourceChild(pool, slot) })
}

func sourceChild(pool *topology.Pool, slot int) string {
	return pool.Handoff.SourceChild(pool.Children, func(children []config.Child) string { return SlotOwner(children, slot) })
}

func runsOf(owner func(slot int) string) (runs []Run) {
	for slot := range Slots {
		winner := owner(slot)
		if len(runs) == 0 || runs[len(runs)-1].Child != winner {
			runs = append(runs, Run{Child: winner})
		}
		runs[len(runs)-1].Slots++
	}
	return runs
}
