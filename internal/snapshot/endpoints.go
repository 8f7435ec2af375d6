package snapshot

import (
	"net/netip"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	endpointv3 "github.com/envoyproxy/go-control-plane/envoy/config/endpoint/v3"
	"google.golang.org/protobuf/types/known/structpb"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// fillerAddress is never connected to, and no member can have its port.
var fillerAddress = netip.MustParseAddrPort("127.0.0.1:0")

// endpoints lists the members that serve, under the name that the pool's
// cluster asks for.
func endpoints(service string, pool *topology.Pool) *Resource {
	assignment := &endpointv3.ClusterLoadAssignment{ClusterName: service}
	if pool.Config.Balance == config.Ring {
		assignment.Endpoints = pinned(pool.Serving, ringSize(pool))
	} else {
		assignment.Endpoints = weighted(pool.Serving)
	}
	r := newResource(service, pack(assignment))
	r.Empty = len(pool.Serving) == 0
	return r
}

// NoEndpoints returns endpoints with no member, for a name that nothing else answers to.
func NoEndpoints(service string) *Resource {
	r := newResource(service, pack(&endpointv3.ClusterLoadAssignment{ClusterName: service}))
	r.Empty = true
	return r
}

// pinned gives each member exactly its points. Envoy shares a ring's points out
// by locality weight, so each member is a locality, and a filler that is never
// healthy takes up the rest: the total is then always the ring's size.
func pinned(seats []topology.Seat, size int) []*endpointv3.LocalityLbEndpoints {
	var localities []*endpointv3.LocalityLbEndpoints
	for _, seat := range seats {
		localities = append(localities, &endpointv3.LocalityLbEndpoints{
			Locality:            &corev3.Locality{SubZone: seat.Name},
			LoadBalancingWeight: count(seat.Points),
			LbEndpoints:         []*endpointv3.LbEndpoint{member(seat)},
		})
		size -= seat.Points
	}
	return append(localities, filler(size))
}

func weighted(seats []topology.Seat) []*endpointv3.LocalityLbEndpoints {
	locality := &endpointv3.LocalityLbEndpoints{Locality: &corev3.Locality{}}
	for _, seat := range seats {
		m := member(seat)
		m.LoadBalancingWeight = count(seat.Points)
		locality.LbEndpoints = append(locality.LbEndpoints, m)
	}
	return []*endpointv3.LocalityLbEndpoints{locality}
}

// member is hashed by name, so that it keeps its keys at a new address.
func member(seat topology.Seat) *endpointv3.LbEndpoint {
	m := host(seat.Address)
	m.Metadata = &corev3.Metadata{FilterMetadata: map[string]*structpb.Struct{
		"envoy.lb": {Fields: map[string]*structpb.Value{"hash_key": structpb.NewStringValue(seat.Name)}},
	}}
	return m
}

// filler is DRAINING rather than UNHEALTHY, which would count against the pool's health.
func filler(points int) *endpointv3.LocalityLbEndpoints {
	h := host(fillerAddress)
	h.HealthStatus = corev3.HealthStatus_DRAINING
	locality := &endpointv3.LocalityLbEndpoints{Locality: &corev3.Locality{Zone: "filler"}, LbEndpoints: []*endpointv3.LbEndpoint{h}}
	if points > 0 {
		locality.LoadBalancingWeight = count(points)
	}
	return locality
}

func host(address netip.AddrPort) *endpointv3.LbEndpoint {
	return &endpointv3.LbEndpoint{HostIdentifier: &endpointv3.LbEndpoint_Endpoint{
		Endpoint: &endpointv3.Endpoint{Address: socket(address)},
	}}
}
