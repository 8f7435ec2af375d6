package observe

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

var (
	handoffLeft    = newGauge("handoff_seconds_left", "The time for which the pool's caches go on asking each other.", "pool")
	handoffAsks    = newGauge("handoff_asks_per_second", "Asks for another cache's copy.", "pool")
	handoffHits    = newGauge("handoff_hit_ratio", "The part of those asks that found a copy.", "pool")
	handoffCopies  = newGauge("handoff_copies_per_second", "Copies that the source hands over.", "pool", "member")
	handoffLacking = newGauge("handoff_members_lacking", "Members that lack the cache's side of handoff.", "pool")
)

func collectHandoffs(out chan<- prometheus.Metric, t *topology.Topology, summary *traffic.Summary) {
	for name, pool := range t.Pools {
		if pool.Handoff == nil {
			continue
		}
		out <- handoffLeft(pool.Handoff.Left(time.Now()).Seconds(), name)
		out <- handoffLacking(float64(pool.Count(func(m topology.Member) bool { return m.LacksHandoff })), name)
		measured, known := summary.Handoffs[name]
		if !known {
			continue
		}
		out <- handoffAsks(measured.Asks, name)
		collectIfKnown(out, handoffHits, measured.HitRatio(), 1, name)
		if pool.Config.Compound() {
			continue
		}
		for member, copies := range measured.HitsBySource {
			out <- handoffCopies(copies, name, member)
		}
	}
}
