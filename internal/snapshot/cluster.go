package snapshot

import (
	"math/bits"

	"github.com/cespare/xxhash/v2"
	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	commonv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/common/v3"
	maglevv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/maglev/v3"
	ringv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/load_balancing_policies/ring_hash/v3"
	upstreamv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/upstreams/http/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// unlimited puts Envoy's circuit breakers out of reach. Its default of three
// retries at a time fails requests whenever a busy member dies.
const unlimited = 1 << 30

// cluster returns a pool's cluster. Health has no part in it, since a changed
// cluster closes every connection to the pool.
//
// Each revision names endpoints of its own. The ring's size and the filler's
// weight thus change together, and Envoy always asks for the endpoints that a
// changed cluster waits for.
func cluster(pool *topology.Pool) *Resource {
	cfg := pool.Config
	c := &clusterv3.Cluster{
		Name:                 cfg.Name,
		ClusterDiscoveryType: &clusterv3.Cluster_Type{Type: clusterv3.Cluster_EDS},
		EdsClusterConfig:     &clusterv3.Cluster_EdsClusterConfig{EdsConfig: overADS()},
		ConnectTimeout:       durationpb.New(cfg.Timeouts.Connect),
		CommonLbConfig: &clusterv3.Cluster_CommonLbConfig{
			HealthyPanicThreshold: &typev3.Percent{}, // a panic would put the filler on the ring
			UpdateMergeWindow:     durationpb.New(0),
		},
		CircuitBreakers: &clusterv3.CircuitBreakers{Thresholds: []*clusterv3.CircuitBreakers_Thresholds{{
			MaxConnections: count(unlimited), MaxPendingRequests: count(unlimited),
			MaxRequests: count(unlimited), MaxRetries: count(unlimited),
		}}},
		LoadBalancingPolicy: &clusterv3.LoadBalancingPolicy{Policies: []*clusterv3.LoadBalancingPolicy_Policy{
			{TypedExtensionConfig: balancer(pool)},
		}},
		TypedExtensionProtocolOptions: map[string]*anypb.Any{
			"envoy.extensions.upstreams.http.v3.HttpProtocolOptions": pack(protocolOptions(cfg)),
		},
	}
	service := cfg.Name + "/" + version(xxhash.Sum64(pack(c).Value))
	c.EdsClusterConfig.ServiceName = service
	return newResource(c.Name, pack(c), service)
}

// ringSize is the power of two that holds all of a pool's points. With any
// other size, Envoy's floating-point shares can be off by a point.
func ringSize(pool *topology.Pool) int {
	return 1 << bits.Len(uint(max(pool.Capacity(), 1)-1))
}

func balancer(pool *topology.Pool) *corev3.TypedExtensionConfig {
	const policies = "envoy.load_balancing_policies."
	if pool.Config.Balance == config.Maglev {
		return extension(policies+"maglev", &maglevv3.Maglev{TableSize: wrapperspb.UInt64(placement.MaglevSize)})
	}
	size := wrapperspb.UInt64(uint64(ringSize(pool)))
	return extension(policies+"ring_hash", &ringv3.RingHash{
		MinimumRingSize:          size,
		MaximumRingSize:          size,
		LocalityWeightedLbConfig: &commonv3.LocalityLbConfig_LocalityWeightedLbConfig{},
	})
}

func protocolOptions(cfg *config.Pool) *upstreamv3.HttpProtocolOptions {
	common := &corev3.HttpProtocolOptions{IdleTimeout: durationpb.New(cfg.Timeouts.Reuse)}
	if cfg.Timeouts.Reuse == 0 {
		common = &corev3.HttpProtocolOptions{MaxRequestsPerConnection: count(1)}
	}
	return &upstreamv3.HttpProtocolOptions{
		CommonHttpProtocolOptions: common,
		UpstreamProtocolOptions: &upstreamv3.HttpProtocolOptions_ExplicitHttpConfig_{
			ExplicitHttpConfig: &upstreamv3.HttpProtocolOptions_ExplicitHttpConfig{
				ProtocolConfig: &upstreamv3.HttpProtocolOptions_ExplicitHttpConfig_HttpProtocolOptions{
					HttpProtocolOptions: &corev3.Http1ProtocolOptions{},
				},
			},
		},
	}
}
