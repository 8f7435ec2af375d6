package control

import (
	"net/netip"
	"sync"

	"ringkeeper/internal/snapshot"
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
