// Package placement computes, without asking Envoy, which member owns a key.
// It is pure, and it is part of the interface: a change in its results empties
// every cache in the field.
package placement

import (
	"cmp"
	"math"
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
	slices.SortFunc(points, func(a, b point) int { return cmp.Compare(a.hash, b.hash) })
	return &Ring{seats, points}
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

// Shares returns the exact part of all hashes that each member owns, by name.
func (r *Ring) Shares() map[string]float64 {
	shares := make(map[string]float64, len(r.seats))
	if len(r.seats) == 1 { // its only arc may be the whole circle, which no uint64 holds
		shares[r.seats[0].Name] = 1
		return shares
	}
	arcs := make([]uint64, len(r.seats))
	for i, p := range r.points {
		arcs[p.seat] += p.hash - r.points[(i+len(r.points)-1)%len(r.points)].hash
	}
	for seat, arc := range arcs {
		shares[r.seats[seat].Name] = math.Ldexp(float64(arc), -64)
	}
	return shares
}
