package replica

import (
	"maps"
	"slices"
	"sync"

	"golang.org/x/time/rate"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

// The buckets of the boards. They are part of store.Format.
const (
	reportBucket     = "reports"
	proxyBucket      = "proxies"
	loadBucket       = "loads"
	digestBucket     = "traffic"
	drainQueryBucket = "inquiries"
)

var boardBuckets = []string{reportBucket, proxyBucket, loadBucket, digestBucket, drainQueryBucket}

const (
	// listBytesPerSecond comes to 56 MiB an hour. The burst lets an edit show at once.
	listBytesPerSecond = 16 << 10
	listBurstBytes     = 20 * listBytesPerSecond

	digestBytesPerSecond = 8 << 10
)

// mirror is one session's copy of what replicas post, and of the fences. It is safe for concurrent use.
type mirror struct {
	reports board[report]
	proxies board[proxyList]
	// loads has the requests that a replica's proxies have in flight, by pool.
	loads        board[map[string]int]
	digests      board[sharedDigest]
	drainQueries board[traffic.DrainQueries]

	mu sync.Mutex // guards fences
	// fences is by stored key.
	fences map[string]purge.Fence
}

func newMirror() *mirror {
	return &mirror{
		reports:      board[report]{bucket: reportBucket, compressed: true},
		proxies:      board[proxyList]{bucket: proxyBucket, compressed: true, budget: rate.NewLimiter(listBytesPerSecond, listBurstBytes)},
		loads:        board[map[string]int]{bucket: loadBucket, own: &map[string]int{}},
		digests:      board[sharedDigest]{bucket: digestBucket, compressed: true, budget: rate.NewLimiter(digestBytesPerSecond, 1<<10)},
		drainQueries: board[traffic.DrainQueries]{bucket: drainQueryBucket},
		fences:       map[string]purge.Fence{},
	}
}

func (m *mirror) update(rows []session.Row) {
	for _, r := range rows {
		m.reports.receive(r.Change)
		m.proxies.receive(r.Change)
		m.loads.receive(r.Change)
		m.digests.receive(r.Change)
		m.drainQueries.receive(r.Change)
		if r.Bucket == topology.HoldBucket {
			m.receiveFence(r)
		}
	}
}

func (m *mirror) receiveFence(r session.Row) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if fence := purge.DecodeFence(r.Change); fence != nil {
		m.fences[r.Key] = *fence
	} else {
		delete(m.fences, r.Key)
	}
}

func (m *mirror) currentFences() []purge.Fence {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Values(m.fences))
}

// reportOf returns a replica's last report with its proxies, or a zero one and false if it has sent none.
func (m *mirror) reportOf(name string) (report, bool) {
	posted, found := m.reports.of(name)
	r := posted.value
	if list, listed := m.proxies.of(name); listed {
		r.Proxies = list.value.asOf(r.File)
	}
	return r, found
}

// totalLoad adds the loads of some other replicas to this one's.
func (m *mirror) totalLoad(own map[string]int, others []string) map[string]int {
	sums := map[string]int{}
	maps.Copy(sums, own)
	for _, name := range others {
		load, _ := m.loads.of(name)
		for pool, n := range load.value {
			sums[pool] += n
		}
	}
	return sums
}
