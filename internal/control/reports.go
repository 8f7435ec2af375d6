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

// maxSuspects bounds the inbox. It is the most members that a file can have.
const maxSuspects = 100_000

// inbox adds up failed tries until the loop takes them.
type inbox struct {
	// filled has a value while there is something to take.
	filled chan struct{}

	mu    sync.Mutex // guards the rest
	tries map[Suspect]int
	// connects counts those of the tries that got no connection.
	connects map[link]int
}

// Report counts a try that failed in real traffic. It never blocks.
func (l *Loop) Report(s Suspect) {
	l.inbox.mu.Lock()
	defer l.inbox.mu.Unlock()
	countBounded(l.inbox.tries, s)
	l.inbox.signal()
}

// ReportUnreachable notes that a try, which Report has counted, failed because
// its proxy got no connection. It never blocks.
func (l *Loop) ReportUnreachable(proxy snapshot.ProxyID, s Suspect) {
	l.inbox.mu.Lock()
	defer l.inbox.mu.Unlock()
	countBounded(l.inbox.connects, link{proxy, s})
	l.inbox.signal()
}

func countBounded[K comparable](counts map[K]int, key K) {
	if counts[key] > 0 || len(counts) < maxSuspects {
		counts[key]++
	}
}

func (in *inbox) signal() {
	select {
	case in.filled <- struct{}{}:
	default:
	}
}

func (in *inbox) take() (tries map[Suspect]int, connects map[link]int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	tries, connects = in.tries, in.connects
	in.tries, in.connects = map[Suspect]int{}, map[link]int{}
	return tries, connects
}

// reported has the suspects in the inbox probed. It changes no verdict, and
// reports whether some proxy should start to avoid a member.
func (l *Loop) reported(now time.Time) (changed bool) {
	tries, connects := l.inbox.take()
	if l.live == nil {
		return false
	}
	for suspect, n := range tries {
		id, known := l.live.passive[suspect]
		if known && !l.drained(suspect) {
			l.checker.suspect(id, n, now)
		}
	}
	for link, n := range connects {
		if l.links.record(link, n, l.live.topology.Pools[link.Pool], now) {
			changed = true
		}
		l.shareLink(link, now)
	}
	return changed
}

// drained reports whether the member at a suspect's address is drained. Stopping
// such a member fails the requests that it still has, which is no fault.
func (l *Loop) drained(s Suspect) bool {
	if l.live == nil || l.live.topology.Pools[s.Pool] == nil {
		return false
	}
	for _, m := range l.live.topology.Pools[s.Pool].Members {
		if m.Address == s.Address {
			return m.State == topology.Drained
		}
	}
	return false
}

// excused reports whether a probe would exclude a member that every pool has drained
// since the probe fell due.
func (l *Loop) excused(target health.Target) bool {
	if !target.Passive() || l.checker.ledger.Own(target).State != health.Up {
		return false
	}
	for _, pool := range l.users(target.ID) {
		if !l.drained(Suspect{pool, target.ID.Address}) {
			return false
		}
	}
	return true
}
