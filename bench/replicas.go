package main

import (
	"fmt"
	"time"

	"ringkeeper/test/lab"
)

// replicas times a drain on one replica until traffic follows it at another's Envoy, beside
// a server on its own. It then counts what steady members cost etcd.
func replicas(e *env) {
	heading("From a drain to traffic following it", "Median", "Slowest")
	members := must(e.Members("m", 10))
	timeDrains := func(name, addr string, server *lab.Server) {
		e.timeChanges(name, addr, members[0], func(serves bool) {
			setDrained(e.ctx, server.API, "main", members[0].Name, !serves)
		})
	}
	e.isolated(func(e *env) {
		addr := e.Addr()
		all, _ := e.replicas(poolFile(addr, members, "checks: "+lab.HealthPath))
		all[1].BootstrapFlags = nil
		must(all[1].Envoy(e.ctx, e.tools.Envoy, "envoy", "default"))
		timeDrains("Three replicas, with the Envoy on another", addr, all[0])
	})
	e.isolated(func(e *env) {
		addr := e.Addr()
		server, _ := e.ringkeeper(poolFile(addr, members, "checks: "+lab.HealthPath))
		timeDrains("One server, with no etcd", addr, server)
	})

	fmt.Println()
	heading("5,000 members every 10 s, on three replicas", "Writes to etcd")
	e.isolated(func(e *env) {
		members, _, stop := e.manyMembers(5000, func(int) bool { return false })
		defer stop()
		all, etcd := e.replicas(poolFile(e.Addr(), members, "balance: maglev, checks: {interval: 10s, timeout: 8s}"))
		must(all[0].Envoy(e.ctx, e.tools.Envoy, "envoy", "default"))
		check(all.WaitState(e.ctx, "up", members[0].Name, members[len(members)-1].Name))
		time.Sleep(20 * time.Second) // until every member's first result is in etcd
		before := must(etcd.Revision(e.ctx))
		row("Transactions to start", fmt.Sprint(before))
		time.Sleep(time.Minute)
		row("In the next minute", fmt.Sprint(must(etcd.Revision(e.ctx))-before))
		check(all.Settle(e.ctx))
	})
}

// replicas starts three etcd nodes, and three replicas on a file.
func (e *env) replicas(text string) (lab.Replicas, *lab.Etcd) {
	etcd := must(e.Etcd(e.ctx, 3, nil))
	all := must(e.Replicas(e.tools.XDS, etcd, "a", "b", "c"))
	check(all.Serve(e.ctx, text))
	return all, etcd
}
