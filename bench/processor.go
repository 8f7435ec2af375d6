package main

import (
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/lab"
)

// withSiteSettings starts Ringkeeper with further settings for the site.
func withSiteSettings(settings string) proxy {
	return func(e *env, addr string, members []*lab.Member) *lab.Process {
		file := strings.Replace(poolFile(addr, members, ""), "pool: main", "pool: main, "+settings, 1)
		_, envoy := e.ringkeeper(file)
		return envoy.Process
	}
}

func anyHost(e *env, addr string, members []*lab.Member) *lab.Process {
	_, envoy := e.ringkeeper(strings.Replace(poolFile(addr, members, ""), "hosts: "+host, `hosts: "*"`, 1))
	return envoy.Process
}

func compound(e *env, addr string, members []*lab.Member) *lab.Process {
	children := fmt.Sprintf("pools: {main: {pools: [a, b]}, a: {members: [%s]}, b: {members: [%s]}}",
		memberList(members[:5]), memberList(members[5:]))
	head, _, _ := strings.Cut(poolFile(addr, members, ""), "pools:")
	_, envoy := e.ringkeeper(head + children)
	return envoy.Process
}

// processor measures each proxy's processor time for a request. All run at once,
// and take the load in short turns, so that a change in the machine's speed hits all alike.
func processor(e *env) {
	const rounds, connections, batch = 151, 16, 25
	members := must(e.Members("m", 10))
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
		{"`ignore_case` with `forward: key`", withSiteSettings("ignore_case: true, key: [host, path], forward: key"), 2},
		{"`rewrite`", withSiteSettings("rewrite: {pattern: /files/(.*), to: /$1}"), 2},
		{"`headers` with a match", withSiteSettings("headers: {match: {prefix: /files/}, set: {x-a: b}}"), 2},
		{"`range.full`", withSiteSettings("range: {full: true}"), 2},
		{"nginx `hash consistent`", nginx, 2},
		{"HAProxy `hash-type consistent`", haproxy, 2},
	}
	clients := make([][connections]lab.Client, len(proxies))
	pids := make([]int, len(proxies))
	costs := make([][]float64, len(proxies))
	for i, p := range proxies {
		addr := e.Addr()
		pids[i] = p.start(e, addr, members).PID()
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
				load.Go(func() error {
					for n := range batch {
						uri := fmt.Sprintf("/files/Art/%d-%d-%d.png?v=2", round, c, n)
						if _, err := clients[i][c].Owner(e.ctx, lab.Request{Host: host, URI: uri}); err != nil {
							return err
						}
					}
					return nil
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
