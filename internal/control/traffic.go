package control

import (
	"maps"
	"net/netip"
	"time"

	"ringkeeper/internal/control/persist"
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

// trafficJudge owns what follows from real traffic: hot URLs, outliers, busy pools, and the members that a proxy avoids.
type trafficJudge struct {
	generations *generations
	spreader    spreader
	outliers    *outliers
	busy        busyDetector
	links       *links

	// summary is the latest.
	summary *traffic.Summary
	// lastFailure has the time of the latest failed try that was reported here, if that is recent.
	lastFailure map[Suspect]time.Time
}

func newTrafficJudge(o Options, saved *persist.State, gs *generations) *trafficJudge {
	return &trafficJudge{
		generations: gs,
		spreader:    spreader{spread: &saved.Spread, lastWarm: map[topology.HotURL]time.Time{}},
		outliers:    &outliers{evictions: &saved.Evictions, log: o.Log},
		busy:        newBusyDetector(o.Load),
		links:       newLinks(saved, o.Log),
		summary:     &traffic.Summary{},
		lastFailure: map[Suspect]time.Time{},
	}
}

func (j *trafficJudge) addFacts(facts *topology.Facts) {
	facts.Busy = j.busy.since
	facts.Contact = j.contact
}

// contact returns what proxies have lately seen of a member.
func (j *trafficJudge) contact(ref topology.Ref, address netip.AddrPort) topology.Contact {
	measured := j.summary.Member(ref)
	_, failedHere := j.lastFailure[Suspect{ref.Pool, address}]
	return topology.Contact{LastAnswer: measured.LastAnswer, Failing: failedHere || measured.Evidence.FailedTries > 0}
}

// recordSummary draws the conclusions from a summary, and reports whether State may have changed.
func (j *trafficJudge) recordSummary(summary *traffic.Summary, now time.Time) bool {
	j.summary = summary
	maps.DeleteFunc(j.lastFailure, func(_ Suspect, at time.Time) bool { return now.Sub(at) > failingFor })
	live := j.generations.live
	if live == nil {
		return false
	}
	hadOutliers := len(j.outliers.found) > 0
	j.generations.markStale(j.spreader.update(live, summary, now)...)
	j.generations.markStale(j.outliers.update(live.topology, summary, now)...)
	for name, pool := range live.topology.Pools {
		if pool.KeepsAnyIn() {
			j.generations.markStale(name)
		}
	}
	return len(live.stale) > 0 || hadOutliers || len(j.outliers.found) > 0
}

// recordFailures reports whether some proxy should start to avoid a member.
func (j *trafficJudge) recordFailures(counts failureCounts, live *generation, now time.Time) (changed bool) {
	for suspect := range counts.tries {
		if len(j.lastFailure) < maxSuspects {
			j.lastFailure[suspect] = now
		}
	}
	for link, n := range counts.connects {
		if j.links.record(link, n, live.topology.Pools[link.Pool], now) {
			changed = true
		}
		j.links.share(link, now)
	}
	return changed
}

// readLoad marks stale the pools that have become busy, or stopped being so.
func (j *trafficJudge) readLoad(live *generation, now time.Time) {
	j.generations.markStale(j.busy.update(live.busyPools, live.config, now)...)
}

func (j *trafficJudge) addDeadlines(next *deadline) {
	if live := j.generations.live; live != nil && len(live.busyPools)+len(j.busy.since) > 0 {
		next.consider(next.now.Add(loadInterval))
	}
	for _, state := range j.links.failing {
		next.consider(state.avoidUntil)
		next.consider(state.forgetAt)
	}
}
