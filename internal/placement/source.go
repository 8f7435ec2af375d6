package placement

import (
	"net/netip"
	"slices"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/request"
	"ringkeeper/internal/topology"
)

// source returns the first member that an owner's ask reaches, of those that may have had the key, or "".
func (l *Locator) source(pool *topology.Pool, routeKey, key request.Key, owner topology.Member) string {
	if !pool.Handoff.Open() {
		return ""
	}
	sourcePool, prefix := pool, ""
	if pool.Config.Compound() {
		sourcePool = l.topology.Pools[sourceChild(pool, int(Hash(routeKey)%Slots))]
		prefix = sourcePool.Config.Name + "/"
	}
	sources := sourcePool.Handoff.Sources
	at := func(address netip.AddrPort) handoff.Source {
		return sources[slices.IndexFunc(sources, func(s handoff.Source) bool { return s.Address == address })]
	}
	for _, ranked := range l.table(topology.AskRing(sourcePool.Config.Name)).Rank(Hash(key), pool.Handoff.Tries) {
		source := at(ranked.Address)
		if source.Address != owner.Address {
			return prefix + source.Name
		}
		if !source.Changed { // the owner has had the key all along
			return ""
		}
	}
	return ""
}
