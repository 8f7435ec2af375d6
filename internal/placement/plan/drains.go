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
		listener := after.Listeners[name]
		drained := func(old *config.Listener) bool {
			return shareProxies(old, listener) && snapshot.Drains(old, listener)
		}
		if slices.ContainsFunc(earlier[listener.Address], drained) {
			warnings = append(warnings, fmt.Sprintf("listener %s: proxies drain their connections on %s, and cut "+
				"downloads and WebSockets that outlast Envoy's drain time (10 minutes by default)",
				name, listener.Address))
		}
	}
	return warnings
}

// shareProxies reports whether some proxy gets both listeners.
func shareProxies(a, b *config.Listener) bool {
	return len(a.Groups) == 0 || slices.ContainsFunc(a.Groups, b.Serves)
}
