package main

import (
	"fmt"
	"maps"
	"slices"

	"ringkeeper/internal/lab"
)

// placement sends the same keys through each proxy with ten members, with one
// of them removed, and with an eleventh.
func placement(r *rig) {
	const size = 50000
	members, keys := must(r.Members("m", 11)), lab.Keys(host, size)
	leaver, joiner := members[4], members[10]
	heading("Proxy", "Busiest / mean", "Needless moves: one leaves", "One joins")
	for _, p := range []struct {
		name  string
		start proxy
	}{
		{"**Ringkeeper `ring`**", ringkeeper("")},
		{"Ringkeeper `maglev`", ringkeeper("balance: maglev")},
		{"Envoy ring, default size", stockEnvoy("lb_policy: RING_HASH")},
		{"Envoy ring, 65,536 points", stockEnvoy("lb_policy: RING_HASH, ring_hash_lb_config: {minimum_ring_size: 65536}")},
		{"Envoy Maglev", stockEnvoy("lb_policy: MAGLEV")},
		{"nginx `hash consistent`", nginx},
		{"HAProxy `hash-type consistent`", haproxy},
		{"Varnish hash director", varnish("hash", ", 1", "req.http.host + req.url")},
		{"Varnish shard director", varnish("shard", "", "KEY, d.key(req.http.host + req.url)")},
	} {
		owners := func(members []*lab.Member) (owners lab.Owners) {
			r.aside(func(r *rig) {
				addr := r.Addr()
				p.start(r, addr, members)
				owners = must(lab.Map(r.ctx, addr, keys))
			})
			return owners
		}
		ten := owners(members[:10])
		busiest := slices.Max(slices.Collect(maps.Values(ten.Count())))
		row(p.name, fmt.Sprintf("%.3f", float64(busiest)*10/size),
			percent(lab.Compare(ten, owners(slices.Concat(members[:4], members[5:10])), leaver.Name).Needless, size),
			percent(lab.Compare(ten, owners(members), joiner.Name).Needless, size))
	}
}
