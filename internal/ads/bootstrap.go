package ads

import (
	"context"
	"strings"

	"google.golang.org/grpc/metadata"

	"ringkeeper/envoy"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/snapshot/re2"
)

// BootstrapPart is something that `xds bootstrap` prints, and that a proxy can serve without.
type BootstrapPart string

// The parts whose absence shows on a proxy's ADS stream.
const (
	// RuntimeLayer is the subscription to our runtime settings.
	RuntimeLayer BootstrapPart = "runtime_layer"
	// ClusterName is envoy.ServerCluster as the name of the cluster that leads to us.
	ClusterName BootstrapPart = "cluster_name"
)

// namesOtherCluster reports whether a stream comes through a cluster that is not envoy.ServerCluster.
// Envoy sends the cluster's name as the authority, unless its bootstrap gives a host, which tells nothing.
func namesOtherCluster(stream context.Context) bool {
	authority := metadata.ValueFromIncomingContext(stream, ":authority")
	if len(authority) == 0 {
		return false
	}
	isHost := strings.ContainsAny(authority[0], ".:")
	return !isHost && authority[0] != envoy.ServerCluster
}

// lacksRuntimeLayer is false until it can be known: Envoy asks for its runtime before its listeners.
func (p *proxy) lacksRuntimeLayer() bool {
	return p.subs[snapshot.Listeners].open && !p.subs[snapshot.Runtime].wants(envoy.RuntimeLayer)
}

func (s *session) bootstrapLacksLocked() (parts []BootstrapPart) {
	if s.proxy.lacksRuntimeLayer() {
		parts = append(parts, RuntimeLayer)
	}
	if s.otherCluster {
		parts = append(parts, ClusterName)
	}
	return parts
}

// Underreporting counts the connected proxies whose load reports, if they send any, leave out
// the requests that began before the last one. Envoy 1.36 does so unless our runtime layer stops it.
func (s *Server) Underreporting() (count int) {
	for _, session := range s.listSessions() {
		session.inspect(func() {
			if strings.HasPrefix(session.node.version, "1.36.") && session.proxy.lacksRuntimeLayer() {
				count++
			}
		})
	}
	return count
}

// explainRejection puts the fix before Envoy's reason, if that is a pattern over the proxy's limit.
// It goes by the start of that message, since Envoy quotes the pattern next and cuts a long text short.
func explainRejection(reason string) string {
	if !strings.Contains(reason, "regex '") {
		return reason
	}
	return "a pattern in the pool file is too large for this Envoy: shorten it, or raise " + re2.LimitKey +
		" in the bootstrap's layered_runtime, as `xds bootstrap` does. Envoy says: " + reason
}
