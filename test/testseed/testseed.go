// Package testseed gives every randomised test its seed. That is 1, so that a run can
// be repeated, unless the variable SEED names another, as `make soak` does.
package testseed

import (
	"flag"
	"math/rand/v2"
	"os"
	"strconv"
)

// Value returns the seed.
func Value() uint64 {
	text := os.Getenv("SEED")
	if text == "" {
		return 1
	}
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil || seed == 0 {
		panic("SEED is " + strconv.Quote(text) + "; set it to a whole number above 0")
	}
	return seed
}

// Rand returns one of any number of generators that follow from the seed.
func Rand(n uint64) *rand.Rand { return rand.New(rand.NewPCG(n, Value()-1)) }

// SeedRapid seeds the property tests of a package that imports rapid. Call it from init.
func SeedRapid() {
	_ = flag.Set("rapid.seed", strconv.FormatUint(Value(), 10)) // without rapid, there is no such flag
}
