package main

import (
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/lab"
)

// handling starts Ringkeeper with further settings for the site.
func handling(settings string) proxy {
	return func(r *rig, addr string, members []*lab.Member) *lab.Process {
		_, envoy := r.ringkeeper(strings.Replace(poolFile(addr, members, ""), "pool: main", "pool: main, "+settings, 1))
		return envoy.Process
	}
}

func anyHost(r *rig, addr string, members []*lab.Member) *lab.Process {
	_, envoy := r.ringkeeper(strings.Replace(poolFile(addr, members, ""), "hosts: "+host, `hosts: "*"`, 1))
	return envoy.Process
}

func compound(r *rig, addr string, members []*lab.Member) *lab.Process {
	children := fmt.Sprintf("pools: {main: {pools: [a, b]}, a: {members: [%s]}, b: {members: [%s]}}", each(members[:5], "%[4]s, "), each(members[5:], "%[4]s, "))
	head, _, _ := strings.Cut(poolFile(addr, members, ""), "pools:")
	_, envoy := r.ringkeeper(head + children)
	return envoy.Process
}

// processor measures each proxy's processor time for a request. All run at once,
// and take the load in short turns, so that a change in the machine's speed hits all alike.
func processor(r *rig) {
	const rounds, connections, batch = 151, 16, 25
	members := must(r.Members("m", 10))
	proxies := []struct {
		name  string
		start proxy
		// base is the index of the proxy to compare it with.
		base int
	}{
		{"Stock Envoy, round robin", stockEnvoy("lb_policy: ROUND_ROBIN"), 0},
		{"Stock Envoy, ring hash", stockEnvoy("lb_policy: RING_HASH"), 0},
		{"Ringkeeper `ring`", ringkeeper(""), 1},
		{"Ringkeeper `ring`, for the host `*`", anyHost, 1},
		{"Ringkeeper `round_robin`", ringkeeper("balance: round_robin"), 0},
		{"Compound", compound, 2},
		{"`ignore_case` with `forward: key`", handling("ignore_case: true, key: [host, path], forward: key"), 2},
		{"`rewrite`", handling("rewrite: {pattern: /files/(.*), to: /$1}"), 2},
		{"`headers` with a match", handling("headers: {match: {prefix: /files/}, set: {x-a: b}}"), 2},
		{"`range.full`", handling("range: {full: true}"), 2},
		{"nginx `hash consistent`", nginx, 2},
		{"HAProxy `hash-type consistent`", haproxy, 2},
	}
	clients, pids, costs := make([][connections]lab.Client, len(proxies)), make([]int, len(proxies)), make([][]float64, len(proxies))
	for i, p := range proxies {
		addr := r.Addr()
		pids[i] = p.start(r, addr, members).PID()
		for c := range clients[i] {
			clients[i][c].Addr = addr
			defer clients[i][c].Close()
		}
	}
	for round := range rounds {
		for i := range proxies {
			before := cpu(pids[i])
			var load errgroup.Group
			for c := range clients[i] {
				load.Go(func() (err error) {
					for n := 0; n < batch && err == nil; n++ {
						_, err = clients[i][c].Owner(r.ctx, lab.Request{Host: host, URI: fmt.Sprintf("/files/Art/%d-%d-%d.png?v=2", round, c, n)})
					}
					return err
				})
			}
			check(load.Wait())
			costs[i] = append(costs[i], float64((cpu(pids[i])-before).Microseconds())/(connections*batch))
		}
	}
	heading("Proxy", "µs a request", "Times", "That of")
	for i, p := range proxies {
		ratios := make([]float64, rounds)
		for round := range ratios {
			ratios[round] = costs[i][round] / costs[p.base][round]
		}
		row(p.name, fmt.Sprintf("%.1f", median(costs[i])), fmt.Sprintf("%.2f", median(ratios)), proxies[p.base].name)
	}
}
