package placement

import (
	"fmt"
	"math"
	"sync"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// knownShares spares building a large ring again. It starts afresh when it is full.
var knownShares = struct {
	sync.Mutex
	of    map[uint64][]float64
	seats int
}{of: map[uint64][]float64{}}

// Shares returns the exact part of a flat pool's keys that each of its Serving has,
// in order. The caller must not change the result.
func Shares(pool *topology.Pool) []float64 {
	if !pool.Config.Balance.Keyed() || len(pool.Serving) < 2 {
		return NominalShares(pool)
	}
	knownShares.Lock() // held throughout, so that only one ring is in memory
	defer knownShares.Unlock()
	id := sharesID(pool)
	if knownShares.of[id] == nil {
		shares := make([]float64, len(pool.Serving))
		if pool.Config.Balance == config.Ring {
			NewRing(pool.Serving).overlay(nil, func(seat, _ int, share float64) { shares[seat] += share })
		} else {
			NewMaglev(pool.Serving).overlay(nil, func(seat, _ int, share float64) { shares[seat] += share })
		}
		rememberLocked(id, shares)
	}
	return knownShares.of[id]
}

func sharesID(pool *topology.Pool) uint64 {
	return xxhash.Sum64(fmt.Append(nil, pool.Config.Balance, pool.Serving))
}

func rememberLocked(id uint64, shares []float64) {
	if knownShares.seats += len(shares); knownShares.seats > 2*config.MaxMembers {
		clear(knownShares.of)
		knownShares.seats = len(shares)
	}
	knownShares.of[id] = shares
}

// NominalShares is as Shares, but goes by points alone, and so costs nothing.
func NominalShares(pool *topology.Pool) []float64 {
	total, shares := 0, make([]float64, len(pool.Serving))
	for _, seat := range pool.Serving {
		total += seat.Points
	}
	for i, seat := range pool.Serving {
		shares[i] = float64(seat.Points) / float64(total)
	}
	return shares
}

// Overlay tells what part of all hashes each pair of seats has, in two pools that
// serve and have the same keyed balance. A pair can be told of many times.
func Overlay(a, b *topology.Pool, visit func(seatA, seatB int, share float64)) {
	sharesA, sharesB := make([]float64, len(a.Serving)), make([]float64, len(b.Serving))
	count := func(seatA, seatB int, share float64) {
		sharesA[seatA] += share
		sharesB[seatB] += share
		visit(seatA, seatB, share)
	}
	if a.Config.Balance == config.Maglev {
		NewMaglev(a.Serving).overlay(NewMaglev(b.Serving), count)
	} else {
		other := make(chan *Ring)
		go func() { other <- NewRing(b.Serving) }()
		NewRing(a.Serving).overlay(<-other, count)
	}
	knownShares.Lock()
	defer knownShares.Unlock()
	rememberLocked(sharesID(a), sharesA)
	rememberLocked(sharesID(b), sharesB)
}

// overlay visits each arc between the points of two rings. A nil other is r itself.
func (r *Ring) overlay(other *Ring, visit func(seat, otherSeat int, share float64)) {
	if other == nil {
		other = r
	}
	a, b := r.points, other.points
	var reached uint64
	for i, j := 0, 0; i < len(a) || j < len(b); {
		seatA, seatB, from := a[i%len(a)].seat, b[j%len(b)].seat, reached
		if j == len(b) || i < len(a) && a[i].hash <= b[j].hash {
			reached, i = a[i].hash, i+1
		} else {
			reached, j = b[j].hash, j+1
		}
		if reached > from {
			visit(int(seatA), int(seatB), float64(reached-from)*0x1p-64)
		}
	}
	visit(int(a[0].seat), int(b[0].seat), float64(math.MaxUint64-reached)*0x1p-64)
}

func (m *Maglev) overlay(other *Maglev, visit func(seat, otherSeat int, share float64)) {
	if other == nil {
		other = m
	}
	for slot, seat := range m.table {
		visit(int(seat), int(other.table[slot]), 1.0/MaglevSize)
	}
}

// Winners returns the flat pool that has each slot of a pool's keys. For a flat pool,
// that is itself; if nobody serves, nil.
func Winners(t *topology.Topology, pool *topology.Pool) (winners [Slots]*topology.Pool) {
	for slot := range winners {
		if pool.Config.Compound() {
			winners[slot] = t.Pools[Elect(pool.Children, slot)]
		} else if len(pool.Serving) > 0 {
			winners[slot] = pool
		}
	}
	return winners
}
