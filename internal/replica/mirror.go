package replica

import (
	"maps"
	"slices"
	"sync"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// mirror is one session's copy of the reports, proxies, loads and fences in etcd. mu guards all of it.
type mirror struct {
	mu sync.Mutex
	// reports, proxies and loads are by replica name.
	reports map[string]report
	proxies map[string]proxyList
	loads   map[string]map[string]int
	// fences is by stored key.
	fences map[string]purge.Fence
	// sentLoad is the last load that this replica sent.
	sentLoad map[string]int
}

func newMirror() *mirror {
	return &mirror{
		reports: map[string]report{},
		proxies: map[string]proxyList{},
		loads:   map[string]map[string]int{},
		fences:  map[string]purge.Fence{},
	}
}

func (m *mirror) update(rows []session.Row) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range rows {
		switch r.Bucket {
		case reportBucket:
			applyChange(m.reports, r.Change, store.DecodeCompressed[string, report])
		case proxyBucket:
			applyChange(m.proxies, r.Change, store.DecodeCompressed[string, proxyList])
		case loadBucket:
			applyChange(m.loads, r.Change, store.Decode[string, map[string]int])
		case topology.HoldBucket:
			applyChange(m.fences, r.Change, purge.DecodeFence)
		}
	}
}

// applyChange sets or deletes one entry. A value that cannot be decoded counts as deleted.
func applyChange[K comparable, V any](into map[K]V, c store.Change, decode func(store.Change) (K, *V, error)) {
	key, value, err := decode(c)
	if err != nil || value == nil {
		delete(into, key)
		return
	}
	into[key] = *value
}

// reportOf returns a replica's last report with its proxies, or a zero one and false if it has sent none.
func (m *mirror) reportOf(name string) (report, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r, found := m.reports[name]
	if list, listed := m.proxies[name]; listed {
		r.Proxies = list.asOf(r.File)
	}
	return r, found
}

func (m *mirror) currentFences() []purge.Fence {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Values(m.fences))
}

// exchangeLoad sends this replica's load if it has changed, and returns its sum with the other
// replicas' loads. send is called under the lock, to keep the order, and so must not block.
func (m *mirror) exchangeLoad(self string, own map[string]int, send func(...store.Change)) map[string]int {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !maps.Equal(own, m.sentLoad) {
		m.sentLoad = own
		send(store.Put(loadBucket, self, &own))
	}
	sums := map[string]int{}
	maps.Copy(sums, own)
	for name, load := range m.loads {
		if name == self {
			continue
		}
		for pool, n := range load {
			sums[pool] += n
		}
	}
	return sums
}
