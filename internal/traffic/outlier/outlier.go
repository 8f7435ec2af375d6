// Package outlier finds the members whose real traffic is far worse than their siblings',
// and says for how long to evict one. It has no clock and does no I/O.
package outlier

import (
	"fmt"
	"slices"

	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

const (
	// A member is judged on at least minTries, and counts as a sibling with half as many.
	minTries = 20
	// minURLs is how many different URLs must have gone badly.
	minURLs = 8
	// An outlier's figure is factor times the typical sibling's, and also above it by a margin.
	factor        = 5
	errorMargin   = 0.1
	latencyMargin = 50 // milliseconds
	// coldGap is how far a cache's hit ratio must be below its siblings' to explain its latency.
	coldGap = 0.2
)

// Finding is a member that is an outlier.
type Finding struct {
	topology.Ref
	// Reason gives the figures.
	Reason string
}

// Find returns the outliers among the serving members of a pool, in the order of their names.
func Find(pool *topology.Pool, measured traffic.Pool) []Finding {
	var names []string
	var members []traffic.Member
	for _, endpoint := range pool.Serving {
		if m := measured.Members[endpoint.Name]; m.Evidence.Finished >= minTries/2 {
			names = append(names, endpoint.Name)
			members = append(members, m)
		}
	}
	if len(members) < 2 {
		return nil
	}

	siblings := typical{
		errorRatio:     median(members, errorRatio),
		missErrorRatio: median(members, missErrorRatio),
		failingURLs:    median(members, failingURLs),
		latency:        median(members, func(m traffic.Member) *float64 { return m.Figures.P50 }),
		hitRatio:       median(members, func(m traffic.Member) *float64 { return m.Figures.HitRatio }),
	}
	var findings []Finding
	for i, m := range members {
		reason := siblings.compareErrors(m)
		if reason == "" {
			reason = siblings.compareLatency(m)
		}
		if reason != "" {
			findings = append(findings, Finding{topology.Ref{Pool: pool.Config.Name, Member: names[i]}, reason})
		}
	}
	return findings
}

// typical holds a pool's lower medians. They are not an outlier's own while at least half
// of the pool is well. A figure that no member has is 0.
type typical struct {
	errorRatio, missErrorRatio, failingURLs float64
	latency, hitRatio                       float64
}

// compareErrors says how a member's errors are far worse than is typical, or returns "".
func (t typical) compareErrors(m traffic.Member) string {
	if m.Evidence.Finished < minTries || urlsFailed(m) < minURLs {
		return ""
	}
	// A failing origin shows on each cache in proportion to its misses, and one bad URL only in the ratio of requests.
	if !farAbove(*errorRatio(m), t.missErrorRatio, errorMargin) || !farAbove(*failingURLs(m), t.failingURLs, errorMargin) {
		return ""
	}
	return fmt.Sprintf("%.0f%% of its last %d requests failed, on %d or more URLs, against %.0f%% for its siblings",
		100**errorRatio(m), m.Evidence.Finished, minURLs, 100*t.errorRatio)
}

// compareLatency says how a member is far slower than is typical, or returns "".
func (t typical) compareLatency(m traffic.Member) string {
	e := m.Evidence
	if e.Samples < minTries || e.SlowURLs < max(minURLs, e.URLs/3) || !farAbove(*m.Figures.P50, t.latency, latencyMargin) {
		return ""
	}
	if hits := m.Figures.HitRatio; hits != nil && *hits < t.hitRatio-coldGap {
		return "" // a cache that is filling waits for its origin, and eviction would keep it cold
	}
	return fmt.Sprintf("its median latency is %.0f ms, on %d or more URLs, against %.3g ms for its siblings",
		*m.Figures.P50, minURLs, t.latency)
}

func farAbove(figure, typical, margin float64) bool {
	return figure >= factor*typical && figure >= typical+margin
}

func errorRatio(m traffic.Member) *float64 {
	return new(float64(m.Evidence.ServerErrors+m.Evidence.FailedTries) / float64(m.Evidence.Finished))
}

// missErrorRatio is the error ratio that a cache would have if it had no hits.
func missErrorRatio(m traffic.Member) *float64 {
	misses := 1.0
	if hits := m.Figures.HitRatio; hits != nil {
		misses = max(1-*hits, 0.01)
	}
	return new(*errorRatio(m) / misses)
}

func urlsFailed(m traffic.Member) int {
	return max(m.Evidence.ServerErrorURLs, m.Evidence.FailedTryURLs)
}

// failingURLs is the part of a member's distinct URLs on which it failed.
func failingURLs(m traffic.Member) *float64 {
	return new(float64(urlsFailed(m)) / float64(max(1, m.Evidence.URLs, urlsFailed(m))))
}

func median(members []traffic.Member, figure func(traffic.Member) *float64) float64 {
	var known []float64
	for _, m := range members {
		if value := figure(m); value != nil {
			known = append(known, *value)
		}
	}
	if len(known) == 0 {
		return 0
	}
	slices.Sort(known)
	return known[(len(known)-1)/2]
}
