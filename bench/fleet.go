package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"time"

	"ringkeeper/internal/lab"
)

// fleetFile has pools of 20 members, with one site or more for each. Only the first
// pool has the given members and settings; nothing connects to any other member.
func fleetFile(pools, sites int, first string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "version: 1\nlisteners: {edge: %s}\npools:\n", fleetListener)
	for p := range pools {
		if p == 0 && first != "" {
			fmt.Fprintf(&text, "  p0: %s\n", first)
			continue
		}
		fmt.Fprintf(&text, "  p%d: {members: [", p)
		for m := range 20 {
			fmt.Fprintf(&text, "127.%d.%d.%d:6081, ", 1+p/250, p%250, 1+m)
		}
		text.WriteString("]}\n")
	}
	text.WriteString("sites:\n")
	for s := range sites {
		fmt.Fprintf(&text, "  s%d: {hosts: s%[1]d.example.com, pool: p%d}\n", s, s%pools)
	}
	return text.String()
}

// plane is an xDS server with a swarm, and a way to change one member.
type plane struct {
	*swarm
	name     string
	pid      int
	api      string
	proxies  int
	joinTime time.Duration
	peak     float64
	changes  int
	spreads  []time.Duration
	bytes    int
}

// plane starts xds, or a rival, and connects all the proxies at once.
func (r *rig) plane(ctx context.Context, name, file string, proxies int) *plane {
	p := &plane{name: name, proxies: proxies}
	if rivals[name] == nil {
		server := must(r.Serve(r.ctx, r.tools.XDS, file))
		p.swarm, p.pid, p.api = newSwarm(server.XDS), server.PID(), server.API
	} else {
		p.swarm, p.api = newSwarm(r.Addr()), r.Addr()
		p.pid = r.listening(p.api, must(os.Executable()), rivalCommand, name, must(r.WriteFile("fleet.yaml", file)), p.addr, p.api).PID()
	}
	began := time.Now()
	p.join(ctx, proxies)
	p.joinTime, p.peak = time.Since(began), memory(p.pid, "VmHWM")
	return p
}

func (p *plane) change(ctx context.Context) {
	method := []string{http.MethodPut, http.MethodDelete}[p.changes%2]
	p.changes++
	must(lab.Send(ctx, p.api, lab.Request{Method: method, Host: p.api, URI: "/v1/pools/p0/members/127.1.0.1:6081/drain"}))
}

// timeChange first lets every acknowledgement of the last change be dealt with.
func (p *plane) timeChange(ctx context.Context) {
	for tries, before := 0, -time.Hour; tries < 50 && cpu(p.pid)-before > 20*time.Millisecond; tries++ {
		before = cpu(p.pid)
		time.Sleep(100 * time.Millisecond)
	}
	p.change(ctx)
	first, spread := p.wave(ctx, p.proxies)
	p.spreads, p.bytes = append(p.spreads, spread), first.bytes
}

// fleet gives 1,000 proxies 100 pools from each server, and changes one member in turns.
func fleet(r *rig) {
	ctx, leave := context.WithCancel(r.ctx)
	defer leave()
	var planes []*plane
	for _, name := range []string{"Ringkeeper", "A bare gRPC broadcast", "LinearCache", "SnapshotCache"} {
		planes = append(planes, r.plane(ctx, name, fleetFile(100, 100, ""), 1000))
	}
	for round := range 21 {
		for _, p := range planes {
			if p.name != "SnapshotCache" || round < 5 {
				p.timeChange(ctx)
			}
		}
	}
	heading("Server", "First receipt to last", "Bytes to each", "All connect in", "Peak memory by then")
	for _, p := range planes {
		row(p.name, millis(median(p.spreads)), fmt.Sprint(p.bytes), millis(p.joinTime), mebibytes(p.peak))
	}
}

// scale takes ten times the proxies, the pools or the sites.
func scale(r *rig) {
	heading("Proxies", "Pools", "Sites", "First receipt to last", "All connect in", "Peak memory")
	for _, size := range [][3]int{{1000, 100, 100}, {10000, 100, 100}, {1000, 100, 1000}, {1000, 1000, 1000}} {
		r.aside(func(r *rig) {
			ctx, leave := context.WithCancel(r.ctx)
			defer leave()
			p := r.plane(ctx, "Ringkeeper", fleetFile(size[1], size[2], ""), size[0])
			for range 9 {
				p.timeChange(ctx)
			}
			row(fmt.Sprint(size[0]), fmt.Sprint(size[1]), fmt.Sprint(size[2]), millis(median(p.spreads)), millis(p.joinTime), mebibytes(p.peak))
		})
	}
}

// verdict times a member's answer to the probe that turns its verdict, until a proxy has the change.
func verdict(r *rig) {
	heading("Pools", "From the probe's answer to the first receipt")
	for _, pools := range []int{10, 100, 1000, 4000} {
		r.aside(func(r *rig) {
			ctx, leave := context.WithCancel(r.ctx)
			defer leave()
			var times []time.Duration
			// A member that flaps returns ever more slowly, so each fails once.
			members, turn := must(r.Members("m", 21)), make([]chan time.Time, 21)
			for i, m := range members {
				turn[i] = make(chan time.Time)
				m.Handle(func(w http.ResponseWriter, _ *http.Request) {
					select {
					case turn[i] <- time.Now():
						w.WriteHeader(http.StatusServiceUnavailable)
					default:
					}
				})
			}
			first := fmt.Sprintf("{members: [%s], fail_open: false, checks: {interval: 300ms, timeout: 5s, fall: 1, rise: 1000}}", each(members, "%[4]s, "))
			p := r.plane(ctx, "Ringkeeper", fleetFile(pools, pools, first), 10)
			for i := range members {
				time.Sleep(100 * time.Millisecond)
				answered := await(ctx, turn[i])
				received, _ := p.wave(ctx, p.proxies)
				times = append(times, received.at.Sub(answered))
			}
			row(fmt.Sprint(pools), millis(median(times)))
		})
	}
}

// churn keeps 1,000 proxies for ten minutes, while each second 100 of them are replaced and a member changes.
func churn(r *rig) {
	p := r.plane(r.ctx, "Ringkeeper", fleetFile(100, 100, ""), 0)
	go func() {
		for range p.receipts { // nobody needs them
		}
	}()
	var leaves [10]context.CancelFunc
	heading("Minute", "Resident", "Heap in use", "Goroutines")
	for second, tick := 0, time.Tick(time.Second); second <= 600; second++ {
		if leave := leaves[second%10]; leave != nil {
			leave()
		}
		var ctx context.Context
		ctx, leaves[second%10] = context.WithCancel(r.ctx)
		defer leaves[second%10]()
		p.join(ctx, 100)
		p.change(r.ctx)
		if <-tick; second%120 == 0 && second > 0 {
			metrics := must(lab.Send(r.ctx, p.api, lab.Request{Host: p.api, URI: "/metrics"})).Body
			metric := func(name string) (value float64) {
				must(fmt.Sscan(regexp.MustCompile(`\n` + name + ` (.*)`).FindStringSubmatch(metrics)[1], &value))
				return value
			}
			row(fmt.Sprint(second/60), mebibytes(memory(p.pid, "VmRSS")), mebibytes(metric("go_memstats_heap_inuse_bytes")/(1<<20)), fmt.Sprint(metric("go_goroutines")))
		}
	}
}
