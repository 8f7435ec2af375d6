package main

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"ringkeeper/test/lab"
)

// probes checks 5,000 members every two seconds while a tenth of them hang. The
// peer is Envoy's own health checker, on the same members.
func probes(e *env) {
	const size, window = 5000, 20 * time.Second
	members, hangs, stop := e.manyMembers(size, func(i int) bool { return i%10 == 0 })
	defer stop()
	cores := func(pid int) string {
		time.Sleep(6 * time.Second)
		before := cpu(pid)
		time.Sleep(window)
		return fmt.Sprintf("%.2f", (cpu(pid)-before).Seconds()/window.Seconds())
	}
	heading("5,000 members every 2 s", "Cores", "False verdicts")

	e.isolated(func(e *env) {
		file := poolFile(e.Addr(), members, "balance: maglev, checks: {interval: 2s}")
		server := must(e.Serve(e.ctx, e.tools.XDS, file))
		used := cores(server.PID())
		// The log also shows a member that was wrongly marked down, and has since come back.
		wrong := strings.Count(server.Log(), "member is down") - size/10
		for _, m := range must(server.Pools(e.ctx))[0].Members {
			if (m.State == "up") == hangs[m.Address] {
				wrong++
			}
		}
		row("Ringkeeper", used, fmt.Sprint(wrong))
	})
	e.isolated(func(e *env) {
		envoy := e.stockEnvoy(e.Addr(), `health_checks: [{timeout: 2s, interval: 2s, no_traffic_interval: 2s,
      reuse_connection: false, unhealthy_threshold: 3, healthy_threshold: 5, http_health_check: {path: /}}],
      load_assignment: {`+envoyEndpoints(members)+"}")
		row("Envoy's own checks, on new connections too", cores(envoy.PID()), "not counted")
	})
}

// manyMembers serves many members from one HTTP server. Those for which hanging is true
// never answer; hangs has the same by address.
func (e *env) manyMembers(size int, hanging func(i int) bool) (
	members []*lab.Member, hangs map[string]bool, stop func(),
) {
	members = e.unstartedMembers(size)
	hangs = map[string]bool{}
	for i, m := range members {
		hangs[m.Addr] = hanging(i)
	}
	server := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		if hangs[req.Context().Value(http.LocalAddrContextKey).(net.Addr).String()] {
			<-req.Context().Done()
		}
	})}
	for _, m := range members {
		listener := must(net.Listen("tcp", m.Addr))
		go func() { _ = server.Serve(listener) }() // ends with Close
	}
	return members, hangs, func() { server.Close() }
}
