package snapshot

import routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"

// hashHost hashes the host without its port.
func hashHost() *routev3.RouteAction_HashPolicy {
	return hashHeader(":authority", `:[^:\]]*$`)
}
