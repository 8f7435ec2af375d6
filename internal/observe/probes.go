package observe

import (
	"net/netip"
	"sync"

	"ringkeeper/internal/topology"
)

// stripLength is how many results are kept for each address.
const stripLength = 20

// Probes holds the latest results at each address of each pool. The zero Probes is
// ready, and safe for concurrent use.
type Probes struct {
	mu     sync.Mutex // guards strips
	strips map[string]map[netip.AddrPort]string
}

// Strip returns the latest results, oldest first: "+" for a pass and "-" for a failure.
func (p *Probes) Strip(pool string, address netip.AddrPort) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.strips[pool][address]
}

// Add notes one result.
func (p *Probes) Add(pool string, address netip.AddrPort, passed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.strips == nil {
		p.strips = map[string]map[netip.AddrPort]string{}
	}
	if p.strips[pool] == nil {
		p.strips[pool] = map[netip.AddrPort]string{}
	}
	strip := p.strips[pool][address] + map[bool]string{true: "+", false: "-"}[passed]
	p.strips[pool][address] = strip[max(0, len(strip)-stripLength):]
}

// Retain forgets the addresses that a pool no longer has. A nil pool has none.
func (p *Probes) Retain(name string, pool *topology.Pool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.strips[name]
	if delete(p.strips, name); pool == nil || old == nil {
		return
	}
	p.strips[name] = map[netip.AddrPort]string{}
	for _, m := range pool.Members {
		for _, place := range m.Places {
			p.strips[name][place.Address] = old[place.Address]
		}
	}
}
