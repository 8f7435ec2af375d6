package control

import (
	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// followRenames has each drain follow its entry into a renamed pool.
func (m *memory) followRenames(before, after *config.Config) {
	for ref, drain := range m.drains.rows {
		if before.Pools[ref.Pool] == nil || after.Pools[ref.Pool] != nil {
			continue
		}
		for name, pool := range after.Pools {
			if before.Pools[name] == nil && lists(pool, drain.Source) {
				m.drains.share(topology.Ref{Pool: name, Member: ref.Member}, drain)
			}
		}
	}
}

// noteListed marks the drains of the members that a file lists, as another takes its place.
// A replica prunes only those: a member that it has never had may be in a newer file.
func (l *Loop) noteListed(before *config.Config) {
	for ref, drain := range l.memory.drains.rows {
		if lists(before.Pools[ref.Pool], drain.Source) {
			l.onceListed[ref] = true
		}
	}
}

// prune ends the orders whose subject has left the file. It waits until that is so
// on every replica, or a retired member would come back on those that still list it.
func (l *Loop) prune() {
	if l.live == nil || l.live.pruned || !l.unanimous() {
		return
	}
	l.live.pruned = true
	m, cfg := l.memory, l.live.config
	for ref, drain := range m.drains.rows {
		if (l.peers == nil || l.onceListed[ref]) && !lists(cfg.Pools[ref.Pool], drain.Source) {
			m.drains.withdraw(ref)
		}
	}
	clear(l.onceListed)
	for pool := range m.resets.rows {
		if cfg.Pools[pool] == nil {
			m.resets.withdraw(pool)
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
