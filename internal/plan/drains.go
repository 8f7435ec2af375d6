package plan

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/snapshot"
)

// Drains returns a warning for each listener that an edit makes Envoy drain
// while it goes on listening at the same address.
func Drains(before, after *config.Config) []string {
	earlier := map[netip.AddrPort][]*config.Listener{}
	for _, l := range before.Listeners {
		earlier[l.Address] = append(earlier[l.Address], l)
	}
	var warnings []string
	for _, name := range slices.Sorted(maps.Keys(after.Listeners)) {
		is := after.Listeners[name]
		drained := func(was *config.Listener) bool { return shareProxies(was, is) && snapshot.Drains(was, is) }
		if slices.ContainsFunc(earlier[is.Address], drained) {
			warnings = append(warnings, fmt.Sprintf("listener %s: proxies drain their connections on %s, and cut "+
				"downloads and WebSockets that outlast Envoy's drain time (10 minutes by default)", name, is.Address))
		}
	}
	return warnings
}

func shareProxies(a, b *config.Listener) bool {
	return len(a.Groups) == 0 || slices.ContainsFunc(a.Groups, b.Serves)
}
