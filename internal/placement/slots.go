package placement

import (
	"math"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/config"
)

// Slots is the number of parts into which a compound pool divides its keys.
// A key's slot is its hash modulo Slots.
const Slots = 4096

// Elect returns the child that wins a slot, or "" if there is none. A child's
// score depends on its own name and weight alone, and it wins in proportion
// to that weight.
func Elect(children []config.Child, slot int) string {
	winner, best := "", 0.0
	for _, child := range children {
		u := (float64(xxhash.Sum64String(child.Name+"/"+strconv.Itoa(slot))>>12) + 0.5) / (1 << 52)
		score := child.Weight / -math.Log(u)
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

// SlotTable returns the winners of all slots in order, with neighbours merged.
func SlotTable(children []config.Child) []Run {
	var runs []Run
	for slot := range Slots {
		winner := Elect(children, slot)
		if len(runs) == 0 || runs[len(runs)-1].Child != winner {
			runs = append(runs, Run{Child: winner})
		}
		runs[len(runs)-1].Slots++
	}
	return runs
}
