package purge

import (
	"net/netip"
	"testing"
	"time"

	"ringkeeper/internal/discovery"
	"ringkeeper/internal/topology"
)

func TestOnlyAPodThatCanReturnKeepsItsDebts(t *testing.T) {
	cfg := parse(t, `
pools: {p: {members: "kubernetes://caches.shop:http", purge: true}}
sites: {www: {hosts: "*", pool: p}}`)
	withPods := func(names ...string) *topology.Topology {
		var entry discovery.Listing
		for i, name := range names {
			address := discovery.Address{IP: netip.AddrFrom4([4]byte{127, 0, 0, byte(1 + i)}), Port: 80, Target: name}
			entry.Records = append(entry.Records, discovery.Record{Address: address})
		}
		query, _ := discovery.QueryOf(cfg.Pools["p"], &cfg.Pools["p"].Members[0])
		return topology.Facts{Names: map[discovery.Query]discovery.Listing{query: entry}}.Of(cfg)
	}
	tr := newTracker()
	tr.syncMembers(withPods("stays-0", "caches-1", "caches-5d9f-x2k4q"), epoch)
	tr.addJob("a", poolItems{"p": {{Host: "a", URI: "/"}}}, netip.Addr{}, "", epoch)
	tr.syncMembers(withPods("stays-0"), epoch)
	tr.reconcile(epoch.Add(time.Minute))
	for name, owes := range map[string]bool{"caches-1": true, "caches-5d9f-x2k4q": false} {
		if m := tr.members[topology.Ref{Pool: "p", Member: name}]; (m != nil && m.owes()) != owes {
			t.Errorf("%s owes: %v, want %v", name, !owes, owes)
		}
	}
}
