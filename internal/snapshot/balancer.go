package snapshot

import (
	"math"
	"math/bits"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	commonv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/common/v3"
	leastv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/least_request/v3"
	maglevv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/maglev/v3"
	ringv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/ring_hash/v3"
	roundv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/round_robin/v3"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

const (
	policyPrefix = "envoy.load_balancing_policies."
	// connectionHeader carries the ID of the client's connection.
	connectionHeader = "x-ringkeeper-connection"
	// absentHeader is in no request. With nothing to hash, Envoy draws a number.
	absentHeader = "x-ringkeeper-absent"
)

func balancer(ring *topology.Ring) *corev3.TypedExtensionConfig {
	cfg := settingsOf(ring)
	switch cfg.Balance {
	case config.RoundRobin:
		return extension(policyPrefix+"round_robin", &roundv3.RoundRobin{})
	case config.LeastRequest:
		return extension(policyPrefix+"least_request", &leastv3.LeastRequest{})
	case config.Random: // Envoy's own random policy ignores weights
		return maglev(hashOnly(absentHeader))
	case config.Session:
		return maglev(hashOnly(connectionHeader))
	case config.Maglev:
		return maglev(bounded(cfg.LoadCap, 1))
	}
	size := ringSize(ring)
	primaries := ring.Capacity() - ring.StandbyPoints
	return extension(policyPrefix+"ring_hash", &ringv3.RingHash{
		MinimumRingSize:           wrapperspb.UInt64(uint64(size)),
		MaximumRingSize:           wrapperspb.UInt64(uint64(size)),
		LocalityWeightedLbConfig:  &commonv3.LocalityLbConfig_LocalityWeightedLbConfig{},
		ConsistentHashingLbConfig: bounded(cfg.LoadCap, float64(primaries)/float64(size)),
	})
}

// ringSize is the power of two that holds all of a ring's points. With any
// other size, Envoy's floating-point shares can be off by a point.
func ringSize(ring *topology.Ring) int {
	return 1 << bits.Len(uint(max(ring.Capacity(), 1)-1))
}

func maglev(hashing *commonv3.ConsistentHashingLbConfig) *corev3.TypedExtensionConfig {
	return extension(policyPrefix+"maglev", &maglevv3.Maglev{
		TableSize:                 wrapperspb.UInt64(placement.MaglevSize),
		ConsistentHashingLbConfig: hashing,
	})
}

// hashOnly overrides the route's key with one header.
func hashOnly(header string) *commonv3.ConsistentHashingLbConfig {
	return &commonv3.ConsistentHashingLbConfig{HashPolicy: []*routev3.RouteAction_HashPolicy{hashHeader(header, "")}}
}

// bounded caps each member's load. Envoy gives the filler a share of the load
// too, so the cap is raised by the part of the ring that members fill.
func bounded(limit config.LoadCap, filled float64) *commonv3.ConsistentHashingLbConfig {
	if limit == 0 {
		return nil
	}
	return &commonv3.ConsistentHashingLbConfig{HashBalanceFactor: count(int(min(math.Round(100*float64(limit)/filled), math.MaxInt32)))}
}
