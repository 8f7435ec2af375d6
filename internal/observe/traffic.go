package observe

import (
	"github.com/prometheus/client_golang/prometheus"

	"ringkeeper/internal/control"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

// Counters cover the proxies that report to this server, so a query sums them over replicas.
var (
	memberRequests = newCounter("member_requests_total", "Tries at the member that have ended.", "pool", "member")
	memberErrors   = newCounter("member_errors_total", "Tries at the member that got a 5xx or no answer.", "pool", "member")
)

// Gauges cover the whole fleet, so every replica has about the same value.
var (
	memberInFlight   = newGauge("member_in_flight", "Requests in flight to the member.", "pool", "member")
	memberP50        = newGauge("member_latency_p50_seconds", "The median time to the member's first byte.", "pool", "member")
	memberP99        = newGauge("member_latency_p99_seconds", "The 99th percentile of that time.", "pool", "member")
	memberHits       = newGauge("member_hit_ratio", "The part of the member's responses that were hits.", "pool", "member")
	poolHits         = newGauge("pool_hit_ratio", "The part of the pool's responses that were hits.", "pool")
	busiestURL       = newGauge("pool_busiest_url_ratio", "The busiest URL's part of the pool's requests.", "pool")
	spreadURLs       = newGauge("pool_spread_urls", "Hot URLs that the pool spreads over its members.", "pool")
	poolOutliers     = newGauge("pool_outliers", "Members that are outliers, evicted or not.", "pool")
	poolKeptIn       = newGauge("pool_kept_in", "Members that answer proxies but not probes, and are kept in.", "pool")
	proxiesReporting = newGauge("proxies_reporting", "Proxies, on all replicas, whose load reports arrive.")
)

func collectTraffic(out chan<- prometheus.Metric, state *control.State, summary *traffic.Summary) {
	out <- proxiesReporting(float64(summary.Reporting))
	outliers := map[string]int{}
	for _, finding := range state.Outliers {
		outliers[finding.Pool]++
	}
	for name, pool := range state.Topology.Pools {
		measured := summary.Pools[name]
		out <- spreadURLs(float64(len(pool.Spread)), name)
		out <- poolOutliers(float64(outliers[name]+pool.Count(func(m topology.Member) bool { return m.Evicted })), name)
		out <- poolKeptIn(float64(pool.Count(func(m topology.Member) bool { return m.KeptIn })), name)
		collectIfKnown(out, poolHits, measured.Figures.HitRatio, 1, name)
		if len(measured.Hot) > 0 {
			out <- busiestURL(measured.Hot[0].Share, name)
		}
		for _, m := range pool.Members {
			collectMemberTraffic(out, measured.Members[m.Name], name, m.Name)
		}
	}
}

func collectMemberTraffic(out chan<- prometheus.Metric, m traffic.Member, labels ...string) {
	const millisecond = 0.001
	out <- memberRequests(float64(m.Totals.Finished), labels...)
	out <- memberErrors(float64(m.Totals.Errors), labels...)
	if m.Figures.InFlight != nil {
		out <- memberInFlight(float64(*m.Figures.InFlight), labels...)
	}
	collectIfKnown(out, memberP50, m.Figures.P50, millisecond, labels...)
	collectIfKnown(out, memberP99, m.Figures.P99, millisecond, labels...)
	collectIfKnown(out, memberHits, m.Figures.HitRatio, 1, labels...)
}

func collectIfKnown(out chan<- prometheus.Metric, metric sampler, figure *float64, unit float64, labels ...string) {
	if figure != nil {
		out <- metric(*figure*unit, labels...)
	}
}
