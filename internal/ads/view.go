package ads

import (
	"net/netip"

	"ringkeeper/internal/snapshot"
)

// viewLocked returns what the proxy should hold under the newest snapshot.
func (s *session) viewLocked() *snapshot.View {
	from, _ := netip.ParseAddrPort(s.address) // zero unless it is TCP, as for the proxy's reports
	proxy := snapshot.ProxyID{Node: s.node.id, IP: from.Addr()}
	return s.server.snapshot.Load().ForProxy(proxy, s.node.group, s.node.version)
}
