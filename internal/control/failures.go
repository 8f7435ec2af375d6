package control

import (
	"net/netip"
	"sync"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
)

// Suspect is an address at which a pool's requests have failed.
type Suspect struct {
	Pool    string         `json:"pool"`
	Address netip.AddrPort `json:"address"`
}

// maxSuspects bounds the failure queue. It is the most members that a file can have.
const maxSuspects = 100_000

// failureCounts adds up the failed tries that proxies have reported.
type failureCounts struct {
	tries map[Suspect]int
	// connects counts those of the tries that got no connection.
	connects map[link]int
}

func newFailureCounts() failureCounts {
	return failureCounts{tries: map[Suspect]int{}, connects: map[link]int{}}
}

// failureQueue holds failed tries until the loop takes them. It is safe for concurrent use.
type failureQueue struct {
	// filled has a value while there is something to take.
	filled chan struct{}

	mu     sync.Mutex // guards counts
	counts failureCounts
}

func newFailureQueue() *failureQueue {
	return &failureQueue{filled: make(chan struct{}, 1), counts: newFailureCounts()}
}

// Report counts a try that failed in real traffic. It never blocks.
func (l *Loop) Report(s Suspect) {
	l.failures.add(func(counts failureCounts) { countBounded(counts.tries, s) })
}

// ReportUnreachable notes that a try, which Report has counted, failed because
// its proxy got no connection. It never blocks.
func (l *Loop) ReportUnreachable(proxy snapshot.ProxyID, s Suspect) {
	l.failures.add(func(counts failureCounts) { countBounded(counts.connects, link{proxy, s}) })
}

func countBounded[K comparable](counts map[K]int, key K) {
	if counts[key] > 0 || len(counts) < maxSuspects {
		counts[key]++
	}
}

func (q *failureQueue) add(count func(failureCounts)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	count(q.counts)
	select {
	case q.filled <- struct{}{}:
	default:
	}
}

func (q *failureQueue) take() failureCounts {
	q.mu.Lock()
	defer q.mu.Unlock()
	counts := q.counts
	q.counts = newFailureCounts()
	return counts
}

// recordFailures has suspects probed once they have failed often enough. It changes no
// verdict, and reports whether some proxy should start to avoid a member.
func (e *evidence) recordFailures(counts failureCounts, now time.Time) (changed bool) {
	live := e.generations.live
	if live == nil {
		return false
	}
	for suspect, n := range counts.tries {
		if len(e.lastFailure) < maxSuspects {
			e.lastFailure[suspect] = now
		}
		id, known := live.passiveTargets[suspect]
		if known && !isDrained(live.topology, suspect) {
			e.checker.countFailures(id, n, now)
		}
	}
	for link, n := range counts.connects {
		if e.links.record(link, n, live.topology.Pools[link.Pool], now) {
			changed = true
		}
		e.links.share(link, now)
	}
	return changed
}

// isDrained reports whether the member at a suspect's address is drained. Stopping
// such a member fails the requests that it still has, which is no fault.
func isDrained(t *topology.Topology, s Suspect) bool {
	pool := t.Pools[s.Pool]
	if pool == nil {
		return false
	}
	for _, m := range pool.Members {
		if m.Address == s.Address {
			return m.State == topology.Drained
		}
	}
	return false
}

// drainedSinceSuspected reports whether a probe could exclude a member that every
// pool has drained since the probe fell due.
func (e *evidence) drainedSinceSuspected(target health.Target) bool {
	live := e.generations.live
	if live == nil || !target.Passive() || e.checker.tracker.Own(target).State != health.Up {
		return false
	}
	for _, pool := range e.generations.poolsOf(target.ID) {
		if !isDrained(live.topology, Suspect{pool, target.ID.Address}) {
			return false
		}
	}
	return true
}
