// Package placement computes, without asking Envoy, which member owns a key.
// It is pure, and it is part of the interface: a change in its results empties
// every cache in the field.
package placement

import (
	"cmp"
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
func NewRing(members []topology.Endpoint) *Ring {
	total := 0
	for _, s := range members {
		total += s.Points
	}
	points := make([]point, 0, total)
	for member, s := range members {
		label := slices.Grow([]byte(s.HashKey()+"_"), 8)
		for i := range s.Points {
			hash := xxhash.Sum64(strconv.AppendInt(label, int64(i), 10))
			points = append(points, point{hash, int32(member)})
		}
	}
	return &Ring{members, sortPoints(points)}
}

// sortPoints is a bucket sort on the top bits of the hash. Hashes are evenly
// spread, so it is several times quicker than one comparison sort.
func sortPoints(points []point) []point {
	shift := 64 - min(16, bits.Len(uint(len(points)/8)))
	// ends[b] starts as the offset of bucket b, and advances to its end as the bucket fills.
	ends := make([]int, 1<<(64-shift)+1)
	for _, p := range points {
		ends[p.hash>>shift+1]++
	}
	for i := 1; i < len(ends); i++ {
		ends[i] += ends[i-1]
	}
	bucketed := make([]point, len(points))
	for _, p := range points {
		bucketed[ends[p.hash>>shift]] = p
		ends[p.hash>>shift]++
	}
	start := 0
	for _, end := range ends {
		slices.SortFunc(bucketed[start:end], func(a, b point) int { return cmp.Compare(a.hash, b.hash) })
		start = end
	}
	return bucketed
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
