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

// Ring is the pinned ring. A member's points depend on its own name and weight
// alone, so no change to one member moves a key between two others.
type Ring struct {
	seats  []topology.Seat
	points []point // sorted by hash
}

type point struct {
	hash uint64
	seat int32
}

// NewRing builds the ring of the given members.
func NewRing(seats []topology.Seat) *Ring {
	total := 0
	for _, s := range seats {
		total += s.Points
	}
	points := make([]point, 0, total)
	for seat, s := range seats {
		label := append(make([]byte, 0, len(s.Name)+8), s.Name+"_"...)
		for i := range s.Points {
			points = append(points, point{xxhash.Sum64(strconv.AppendInt(label, int64(i), 10)), int32(seat)})
		}
	}
	return &Ring{seats, sorted(points)}
}

// sorted deals the points into small buckets first. Hashes are even, so this is
// several times quicker than one sort.
func sorted(points []point) []point {
	shift := 64 - min(16, bits.Len(uint(len(points)/8)))
	ends := make([]int, 1<<(64-shift)+1)
	for _, p := range points {
		ends[p.hash>>shift+1]++
	}
	for i := 1; i < len(ends); i++ {
		ends[i] += ends[i-1]
	}
	dealt := make([]point, len(points))
	for _, p := range points {
		dealt[ends[p.hash>>shift]] = p
		ends[p.hash>>shift]++
	}
	start := 0
	for _, end := range ends {
		slices.SortFunc(dealt[start:end], func(a, b point) int { return cmp.Compare(a.hash, b.hash) })
		start = end
	}
	return dealt
}

// Rank returns up to n members for a hash: its owner, then those that would
// inherit it, in order.
func (r *Ring) Rank(hash uint64, n int) []topology.Seat {
	start, _ := slices.BinarySearchFunc(r.points, hash, func(p point, h uint64) int { return cmp.Compare(p.hash, h) })
	var ranking []topology.Seat
	for i := start; len(ranking) < min(n, len(r.seats)); i++ {
		if seat := r.seats[r.points[i%len(r.points)].seat]; !slices.Contains(ranking, seat) {
			ranking = append(ranking, seat)
		}
	}
	return ranking
}
