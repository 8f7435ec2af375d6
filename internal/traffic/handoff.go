package traffic

import (
	"net/netip"
	"time"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/topology"
)

// refusalShownFor is how long a refused ask is remembered.
const refusalShownFor = 30 * time.Second

// refusedAsk is the latest ask that a proxy of this server has refused.
type refusedAsk struct {
	from netip.Addr
	at   time.Time
}

// AddRefusedAsk notes that an ask for a pool's copies came from outside its handoff.clients.
func (t *Tracker) AddRefusedAsk(pool string, from netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.pools[pool]; p != nil {
		p.refused = refusedAsk{from, time.Now()}
	}
}

// Handoff is the asks that a pool's sources get. That of a compound pool is the sum of its source pools'.
type Handoff struct {
	// Hits counts the copies that were handed over each second, and HitsBySource the same by member.
	Hits         float64
	HitsBySource map[string]float64
	// Asks is an estimate, since proxies count tries, and one ask may take several.
	Asks float64
	// RefusedFrom is zero unless this server's proxies have lately refused an ask from that address.
	RefusedFrom netip.Addr
	Failing     Failing
	// since is when it opened, or zero.
	since time.Time
}

// HitRatio returns the part of the asks that found a copy, or nil if there were none.
func (h Handoff) HitRatio() *float64 { return ratio(h.Hits, h.Asks) }

// completeHandoff adds what the pool remembers from beyond the Window.
func (p *poolState) completeHandoff(h Handoff, figures Figures, now time.Time) Handoff {
	if now.Sub(p.refused.at) < refusalShownFor {
		h.RefusedFrom = p.refused.from
	}
	h.Failing = p.handoff.follow(h.since, figures, h, now)
	return h
}

func summarizeHandoffs(t *topology.Topology, digests []PeerDigest, reported bool) map[string]Handoff {
	handoffs := map[string]Handoff{}
	for name, pool := range t.Pools {
		if pool.Handoff == nil || !reported {
			continue
		}
		sum := Handoff{HitsBySource: map[string]float64{}, since: pool.Handoff.Since}
		for _, sourcePool := range t.Handoffs.SourcePools(name) {
			sum.add(t.Pools[sourcePool].Handoff, topology.AskRing(sourcePool), pool.Handoff.Tries, digests)
		}
		handoffs[name] = sum
	}
	return handoffs
}

// add counts the tries at one pool's sources. An ask that finds nothing fails at each of its tries. One that finds
// a copy has mostly failed once before, at the key's new owner, unless the copy is at a member that gave up points.
func (h *Handoff) add(sourcePool *handoff.State, ring topology.RingID, tries int, digests []PeerDigest) {
	var hits, failures, failuresBeforeHits float64
	for _, source := range sourcePool.Sources {
		for _, d := range digests {
			part := d.Pools[ring.Cluster()]
			if part.Seconds == 0 {
				continue
			}
			counts := part.Members[source.Label]
			rate := float64(counts.Succeeded) / part.Seconds
			hits += rate
			failures += float64(counts.Failed) / part.Seconds
			h.HitsBySource[source.Name] += rate
			if !source.Reduced && tries > 1 {
				failuresBeforeHits += rate
			}
		}
	}
	h.Hits += hits
	h.Asks += hits + max(0, failures-failuresBeforeHits)/float64(max(1, tries))
}
