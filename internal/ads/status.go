package ads

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/snapshot"
)

// ProxyStatus tells how far one proxy has come.
type ProxyStatus struct {
	ID           string `json:"id"`
	Group        string `json:"group"`
	EnvoyVersion string `json:"envoy_version"`
	Address      string `json:"address"`
	// Replica is the one that it is connected to, if there are several.
	Replica     string    `json:"replica,omitempty"`
	ConnectedAt time.Time `json:"connected_at"`
	// Synced is set if the proxy has accepted the newest state.
	Synced bool `json:"synced"`
	// Rejected is set if it rejected the last update of some type.
	Rejected bool `json:"rejected"`
	// Error gives Envoy's reasons for that, and says if the proxy is too old or has nothing to serve.
	Error string `json:"error"`
	Delta bool   `json:"delta"`
	// Versions is by the name of the type.
	Versions map[string]Versions `json:"versions"`
}

// Versions are those of one type on one proxy.
type Versions struct {
	Sent     string `json:"sent"`
	Accepted string `json:"accepted"`
}

// Proxies returns the status of every connected proxy, sorted by ID.
func (s *Server) Proxies() []ProxyStatus {
	proxies := []ProxyStatus{}
	for _, session := range s.list() {
		if status, known := session.status(); known {
			proxies = append(proxies, status)
		}
	}
	slices.SortFunc(proxies, func(a, b ProxyStatus) int {
		return cmp.Or(strings.Compare(a.ID, b.ID), a.ConnectedAt.Compare(b.ConnectedAt))
	})
	return proxies
}

func (s *session) status() (ProxyStatus, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.node == nil {
		return ProxyStatus{}, false
	}
	status := ProxyStatus{
		ID: s.node.id, Group: s.node.group, EnvoyVersion: s.node.version, Address: s.address, ConnectedAt: s.opened,
		Synced: s.proxy.synced(), Delta: s.proxy.delta, Versions: map[string]Versions{},
	}
	var reasons []string
	for kind := range snapshot.Types {
		f := &s.proxy.feeds[kind]
		status.Versions[kind.String()] = Versions{Sent: f.newest().Version(), Accepted: f.held.Version()}
		if f.refused != nil {
			reasons = append(reasons, kind.String()+" rejected: "+strings.TrimSpace(f.reason))
		}
	}
	status.Rejected, status.Error = reasons != nil, strings.Join(append(reasons, s.flawsLocked()...), "; ")
	return status, true
}

// InStep reports whether every connected proxy has accepted the newest members of a
// pool, or has no route to it.
func (s *Server) InStep(pool string) bool {
	return !slices.ContainsFunc(s.list(), func(session *session) bool {
		session.mu.Lock()
		defer session.mu.Unlock()
		return session.node != nil && !session.proxy.inStep(pool)
	})
}

// Count returns how many proxies are connected, and how many of those are synced.
func (s *Server) Count() (connected, synced int) {
	for _, session := range s.list() {
		session.mu.Lock()
		if session.node != nil {
			if connected++; session.proxy.synced() {
				synced++
			}
		}
		session.mu.Unlock()
	}
	return connected, synced
}
