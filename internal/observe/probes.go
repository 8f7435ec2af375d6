package observe

import (
	"net/netip"
	"sync"

	"ringkeeper/internal/topology"
)

// historyLength is how many results are kept for each address.
const historyLength = 20

// Probes holds the latest results at each address of each pool. The zero Probes is
// ready to use. mu guards histories, which is by pool name and address.
type Probes struct {
	mu        sync.Mutex
	histories map[string]map[netip.AddrPort]string
}

// History returns the latest results, oldest first: "+" for a pass and "-" for a failure.
func (p *Probes) History(pool string, address netip.AddrPort) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.histories[pool][address]
}

// Add records one result.
func (p *Probes) Add(pool string, address netip.AddrPort, passed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.histories == nil {
		p.histories = map[string]map[netip.AddrPort]string{}
	}
	if p.histories[pool] == nil {
		p.histories[pool] = map[netip.AddrPort]string{}
	}
	result := "-"
	if passed {
		result = "+"
	}
	history := p.histories[pool][address] + result
	p.histories[pool][address] = history[max(0, len(history)-historyLength):]
}

// Retain forgets the addresses that a pool no longer has. A nil pool has none.
func (p *Probes) Retain(name string, pool *topology.Pool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.histories[name]
	delete(p.histories, name)
	if pool == nil || old == nil {
		return
	}
	p.histories[name] = map[netip.AddrPort]string{}
	for _, m := range pool.Members {
		for _, place := range m.Locations {
			p.histories[name][place.Address] = old[place.Address]
		}
	}
}
