package main

import (
	"fmt"
	"net/http"
	"time"

	"ringkeeper/internal/lab"
)

// replicas times a drain on one replica until traffic follows it at another's Envoy, beside
// a server on its own. It then counts what steady members cost etcd.
func replicas(r *rig) {
	heading("From a drain to traffic following it", "Median", "Slowest")
	members := must(r.Members("m", 10))
	timeDrains := func(name, addr string, server *lab.Server) {
		r.timeChanges(name, addr, members[0], func(serves bool) {
			order := lab.Request{Method: http.MethodPut, Host: server.API, URI: "/v1/pools/main/members/" + members[0].Name + "/drain"}
			if serves {
				order.Method = http.MethodDelete
			}
			if answer := must(lab.Send(r.ctx, server.API, order)); answer.Status != http.StatusOK {
				check(fmt.Errorf("%s: %s", order.URI, answer.Body))
			}
		})
	}
	r.aside(func(r *rig) {
		addr := r.Addr()
		all, _ := r.replicas(poolFile(addr, members, "checks: "+lab.HealthPath))
		all[1].BootstrapFlags = nil
		must(all[1].Envoy(r.ctx, r.tools.Envoy, "envoy", "default"))
		timeDrains("Three replicas, with the Envoy on another", addr, all[0])
	})
	r.aside(func(r *rig) {
		addr := r.Addr()
		server, _ := r.ringkeeper(poolFile(addr, members, "checks: "+lab.HealthPath))
		timeDrains("One server, with no etcd", addr, server)
	})

	fmt.Println()
	heading("5,000 members every 10 s, on three replicas", "Writes to etcd")
	r.aside(func(r *rig) {
		members, _, stop := r.farm(5000, func(int) bool { return false })
		defer stop()
		all, etcd := r.replicas(poolFile(r.Addr(), members, "balance: maglev, checks: {interval: 10s, timeout: 8s}"))
		must(all[0].Envoy(r.ctx, r.tools.Envoy, "envoy", "default"))
		check(all.WaitState(r.ctx, "up", members[0].Name, members[len(members)-1].Name))
		time.Sleep(20 * time.Second) // for the last of the first results
		before := must(etcd.Revision(r.ctx))
		row("Transactions to start", fmt.Sprint(before))
		time.Sleep(time.Minute)
		row("In the next minute", fmt.Sprint(must(etcd.Revision(r.ctx))-before))
		check(all.WaitAgreed(r.ctx))
	})
}

// replicas starts three etcd nodes, and three replicas on a file.
func (r *rig) replicas(text string) (lab.Replicas, *lab.Etcd) {
	etcd := must(r.Etcd(r.ctx, 3, nil))
	all := must(r.Replicas(r.tools.XDS, etcd, "a", "b", "c"))
	check(all.Serve(r.ctx, text))
	return all, etcd
}
