package control

import (
	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// carryOrders fits the standing orders to a new file. A drain follows its entry
// into a renamed pool, and ends when the entry leaves the file.
func (m *memory) carryOrders(before, after *config.Config) {
	for ref, drain := range m.drains.rows {
		if lists(after.Pools[ref.Pool], drain.Source) {
			continue
		}
		m.drains.drop(ref)
		if before == nil || after.Pools[ref.Pool] != nil {
			continue
		}
		for name, pool := range after.Pools {
			if before.Pools[name] == nil && lists(pool, drain.Source) {
				m.drains.set(topology.Ref{Pool: name, Member: ref.Member}, drain)
			}
		}
	}
	for pool := range m.resets.rows {
		if after.Pools[pool] == nil {
			m.resets.drop(pool)
		}
	}
}

// lists reports whether a pool, which may be nil, has an entry of this name.
func lists(pool *config.Pool, entry string) bool {
	if pool == nil {
		return false
	}
	for m := range pool.Listed {
		if m.Name == entry {
			return true
		}
	}
	return false
}
