package main

import (
	"fmt"
	"maps"
	"slices"

	"ringkeeper/test/lab"
)

// placement sends the same keys through each proxy with ten members, with one
// of them removed, and with an eleventh.
func placement(e *env) {
	const size = 50000
	members := must(e.Members("m", 11))
	keys := lab.Keys(host, size)
	leaver, joiner := members[4], members[10]
	heading("Proxy", "Busiest / mean", "Needless moves: one leaves", "One joins")
	for _, p := range []struct {
		name  string
		start proxy
	}{
		{"**Ringkeeper `ring`**", ringkeeper("")},
		{"Ringkeeper `maglev`", ringkeeper("balance: maglev")},
		{"Envoy ring, default size", stockEnvoy("lb_policy: RING_HASH")},
		{"Envoy ring, 65,536 points",
			stockEnvoy("lb_policy: RING_HASH, ring_hash_lb_config: {minimum_ring_size: 65536}")},
		{"Envoy Maglev", stockEnvoy("lb_policy: MAGLEV")},
		{"nginx `hash consistent`", nginx},
		{"HAProxy `hash-type consistent`", haproxy},
		{"Varnish hash director", varnish("hash", ", 1", "req.http.host + req.url")},
		{"Varnish shard director", varnish("shard", "", "KEY, d.key(req.http.host + req.url)")},
	} {
		owners := func(members []*lab.Member) (owners lab.Owners) {
			e.isolated(func(e *env) {
				addr := e.Addr()
				p.start(e, addr, members)
				owners = must(lab.Map(e.ctx, addr, keys))
			})
			return owners
		}
		ten := owners(members[:10])
		busiest := slices.Max(slices.Collect(maps.Values(ten.Count())))
		afterLeave := owners(slices.Concat(members[:4], members[5:10]))
		afterJoin := owners(members)
		row(p.name, fmt.Sprintf("%.3f", float64(busiest)*10/size),
			percent(lab.Compare(ten, afterLeave, leaver.Name).Needless, size),
			percent(lab.Compare(ten, afterJoin, joiner.Name).Needless, size))
	}
}
