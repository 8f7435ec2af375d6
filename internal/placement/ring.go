// Package placement computes, without asking Envoy, which member owns a key.
// It is pure, and it is part of the interface: a change in its results empties
// every cache in the field.
package placement

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/topology"
)

// Ring is the consistent-hashing ring that Envoy builds. A member's points depend on its own
// name and weight alone, so no change to one member moves a key between two others.
type Ring struct {
	members []topology.Endpoint
	points  []point // sorted by hash
}

type point struct {
	hash   uint64
	member int32 // an index into Ring.members
}

// NewRing builds the ring of the given members.
//
// It sorts the points into buckets by the top bits of their hashes. Those are evenly spread, so this is
// several times quicker than one comparison sort. Hashing twice saves it a second copy of the points.
func NewRing(members []topology.Endpoint) *Ring {
	total := 0
	for _, m := range members {
		total += m.Points
	}
	shift := 64 - min(16, bits.Len(uint(total/8)))
	// ends[b] starts as the offset of bucket b, and advances to its end as the bucket fills.
	ends := make([]int, 1<<(64-shift)+1)
	for p := range pointsOf(members) {
		ends[p.hash>>shift+1]++
	}
	for i := 1; i < len(ends); i++ {
		ends[i] += ends[i-1]
	}
	points := make([]point, total)
	for p := range pointsOf(members) {
		points[ends[p.hash>>shift]] = p
		ends[p.hash>>shift]++
	}
	start := 0
	for _, end := range ends {
		slices.SortFunc(points[start:end], func(a, b point) int { return cmp.Compare(a.hash, b.hash) })
		start = end
	}
	return &Ring{members, points}
}

func pointsOf(members []topology.Endpoint) iter.Seq[point] {
	return func(yield func(point) bool) {
		for index, m := range members {
			label := slices.Grow([]byte(m.HashKey()+"_"), 8)
			for i := range m.Points {
				hash := xxhash.Sum64(strconv.AppendInt(label, int64(i), 10))
				if !yield(point{hash, int32(index)}) {
					return
				}
			}
		}
	}
}

// Rank returns up to n members for a hash: its owner, then those that would
// inherit it, in order.
func (r *Ring) Rank(hash uint64, n int) []topology.Endpoint {
	start, _ := slices.BinarySearchFunc(r.points, hash, func(p point, h uint64) int { return cmp.Compare(p.hash, h) })
	var ranking []topology.Endpoint
	for i := start; len(ranking) < min(n, len(r.members)); i++ {
		p := r.points[i%len(r.points)]
		member := r.members[p.member]
		if !slices.Contains(ranking, member) {
			ranking = append(ranking, member)
		}
	}
	return ranking
}
