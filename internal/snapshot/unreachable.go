package snapshot

import (
	"net/netip"
	"slices"
	"strings"

	"ringkeeper/internal/topology"
)

// ProxyID tells one proxy from another. The address is part of it, since a fleet may share one bootstrap.
type ProxyID struct {
	Node string     `json:"node"`
	IP   netip.Addr `json:"ip"`
}

// Unreachable lists, by proxy and pool, the members to which that proxy cannot connect.
type Unreachable map[ProxyID]map[string][]netip.AddrPort

// Avoiding returns a copy of the snapshot in which each listed proxy has its
// unreachable members marked unhealthy. It replaces any earlier list.
func (s *Snapshot) Avoiding(unreachable Unreachable) *Snapshot {
	next := *s
	next.overrides = map[ProxyID][]*Resource{}
	for proxy, pools := range unreachable {
		for name, addresses := range pools {
			i, used := slices.BinarySearchFunc(s.layout.everyone.rings, topology.RequestRing(name), byCluster)
			if !used {
				continue
			}
			revision := s.revisions[i]
			override := endpoints(revision.Endpoints.Name, revision.ring, addresses...)
			next.overrides[proxy] = append(next.overrides[proxy], override)
		}
	}
	return &next
}

// ForProxy returns the view of one proxy. It is its group's, but for the members
// that the proxy avoids and the settings that its release of Envoy needs.
func (s *Snapshot) ForProxy(proxy ProxyID, group, envoyVersion string) *View {
	shared, overrides := s.For(group), s.overrides[proxy]
	layer := s.runtime
	if strings.HasPrefix(envoyVersion, "1.36.") {
		layer = s.runtime136
	}
	if len(overrides) == 0 && layer.Version() == shared[Runtime].Version() {
		return shared
	}
	view := *shared
	view[Runtime] = layer
	if len(overrides) > 0 {
		view[Endpoints] = shared[Endpoints].replacing(overrides)
	}
	return &view
}
