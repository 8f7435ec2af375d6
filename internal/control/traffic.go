package control

import (
	"maps"
	"net/netip"
	"time"

	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

// failingFor is how long a failed try that was reported here counts against keeping a member in.
const failingFor = 5 * time.Second

// ReportTraffic gives the loop a new summary, in place of any that it has not taken yet.
// It never blocks, and must be called from one goroutine.
func (l *Loop) ReportTraffic(summary *traffic.Summary) {
	select {
	case <-l.summaries:
	default:
	}
	l.summaries <- summary
}

// recordTraffic draws the conclusions from a summary, and reports whether State may have changed.
func (e *evidence) recordTraffic(summary *traffic.Summary, now time.Time) bool {
	e.traffic = summary
	maps.DeleteFunc(e.lastFailure, func(_ Suspect, at time.Time) bool { return now.Sub(at) > failingFor })
	live := e.generations.live
	if live == nil {
		return false
	}
	hadOutliers := len(e.outliers.found) > 0
	e.generations.markStale(e.spreader.update(live, summary, now)...)
	e.generations.markStale(e.outliers.update(live.topology, summary, now)...)
	for name, pool := range live.topology.Pools {
		if pool.KeepsAnyIn() {
			e.generations.markStale(name)
		}
	}
	return len(live.stale) > 0 || hadOutliers || len(e.outliers.found) > 0
}

// contact returns what proxies have lately seen of a member.
func (e *evidence) contact(ref topology.Ref, address netip.AddrPort) topology.Contact {
	measured := e.traffic.Member(ref)
	_, failedHere := e.lastFailure[Suspect{ref.Pool, address}]
	return topology.Contact{LastAnswer: measured.LastAnswer, Failing: failedHere || measured.Evidence.FailedTries > 0}
}
