package main

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ringkeeper/test/lab"
)

// manySites measures what many sites cost a proxy in memory, and in time when its routes change.
func manySites(e *env) {
	heading("Sites", "Flat pool", "Compound pool", "Ratio")
	for _, sites := range []sitesFile{{count: 1000}, {count: 100, distinct: true}} {
		flat := sites.memory(e)
		sites.compound = true
		compound := sites.memory(e)
		row(sites.String(), mebibytes(flat), mebibytes(compound), fmt.Sprintf("%.2f", compound/flat))
	}

	fmt.Println()
	alike := sitesFile{count: 2000, compound: true}
	distinct := sitesFile{count: 2000, distinct: true}
	heading("Sites", "Change", "Envoy's main thread")
	for _, c := range []struct {
		sites, change string
		measure       func(*env) time.Duration
	}{
		{alike.String() + ", compound pool", "A URL turns hot", alike.timeHotURL},
		{alike.String() + ", compound pool", "A member leaves, and a handoff opens", alike.timeHandoff},
		{distinct.String() + ", flat pool", "A URL turns hot", distinct.timeHotURL},
		{"Stock Envoy, 2000 virtual hosts of one route", "A route is added to its file", timeStockRouteChange},
	} {
		times := make([]time.Duration, 3)
		for i := range times {
			e.isolated(func(e *env) { times[i] = c.measure(e) })
		}
		row(c.sites, c.change, millis(median(times)))
	}
}

// sitesFile describes a pool file whose sites all use one pool of twelve members.
type sitesFile struct {
	count int
	// distinct gives each site a header of its own, so that no two share their routes.
	distinct bool
	// compound divides the members among three children.
	compound bool
}

const sitesFileMembers = 12

func (f sitesFile) String() string {
	if f.distinct {
		return fmt.Sprint(f.count, " that all differ")
	}
	return fmt.Sprint(f.count, " alike")
}

func siteHost(i int) string { return fmt.Sprintf("s%d.example.com", i) }

// text takes further settings for the pool.
func (f sitesFile) text(addr string, members []*lab.Member, settings string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "version: 1\nlisteners: {edge: %s}\npools:\n", addr)
	if f.compound {
		fmt.Fprintf(&text, "  main: {pools: [c0, c1, c2], %s}\n", settings)
		for i, child := range slices.Collect(slices.Chunk(members, sitesFileMembers/3)) {
			fmt.Fprintf(&text, "  c%d: {members: [%s]}\n", i, memberList(child))
		}
	} else {
		fmt.Fprintf(&text, "  main: {members: [%s], %s}\n", memberList(members), settings)
	}
	text.WriteString("sites:\n")
	for i := range f.count {
		own := ""
		if f.distinct {
			own = fmt.Sprintf("headers: [{set: {x-site: s%d}}]", i)
		}
		fmt.Fprintf(&text, "  s%d: {hosts: %s, pool: main, %s}\n", i, siteHost(i), own)
	}
	return text.String()
}

// memory returns what Envoy has resident once it serves the file, in MiB.
func (f sitesFile) memory(parent *env) (resident float64) {
	parent.isolated(func(e *env) {
		_, envoy := e.ringkeeper(f.text(e.Addr(), e.unstartedMembers(sitesFileMembers), ""))
		resident = memory(envoy.PID(), "VmRSS")
	})
	return resident
}

// timeHotURL counts from the URL's first request until Envoy spreads it.
func (f sitesFile) timeHotURL(e *env) time.Duration {
	addr := e.Addr()
	server, envoy := e.ringkeeper(f.text(addr, must(e.Members("m", sitesFileMembers)), "hot: true"))
	check(server.Settle(e.ctx))
	before := mainThreadCPU(envoy.PID())
	e.Load(e.ctx, addr, slices.Repeat([]lab.Request{{Host: siteHost(f.count / 2), URI: viralURI}}, 16), 300)
	check(lab.Until(e.ctx, func() error {
		var hot struct{ URLs []struct{ Spread bool } }
		err := server.Get(e.ctx, "/v1/hot", &hot)
		if err == nil && (len(hot.URLs) == 0 || !hot.URLs[0].Spread) {
			err = fmt.Errorf("%s is not spread", viralURI)
		}
		return err
	}))
	check(server.Settle(e.ctx))
	return mainThreadCPU(envoy.PID()) - before
}

// timeHandoff counts the rebuilding of the rings too.
func (f sitesFile) timeHandoff(e *env) time.Duration {
	addr, members, settings := e.Addr(), must(e.Members("m", sitesFileMembers)), "handoff: "+e.Addr()
	for _, m := range members { // as a cache does that has no copy
		m.Handle(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGatewayTimeout) })
	}
	server, envoy := e.ringkeeper(f.text(addr, members, settings))
	check(server.Settle(e.ctx))
	before := mainThreadCPU(envoy.PID())
	check(server.Apply(e.ctx, f.text(addr, members[:len(members)-1], settings)))
	used := mainThreadCPU(envoy.PID()) - before
	if !slices.ContainsFunc(must(server.Pools(e.ctx)), func(p lab.Pool) bool { return p.Handoff != nil && p.Handoff.Open }) {
		check(fmt.Errorf("no handoff opened when %s left", members[len(members)-1].Name))
	}
	return used
}

// timeStockRouteChange has Envoy watch a file with a virtual host for each site.
func timeStockRouteChange(e *env) time.Duration {
	const added = `{"match": {"path": "/added"}, "direct_response": {"status": 204}}, `
	addr, path := e.Addr(), filepath.Join(e.Dir, "routes.json")
	check(lab.Save(path, stockRoutes("")))
	envoy := e.stockEnvoyRouting(addr, fmt.Sprintf("rds: {route_config_name: edge, config_source: {path_config_source: {path: %q}}}", path),
		"lb_policy: RING_HASH, load_assignment: {"+envoyEndpoints(must(e.Members("m", sitesFileMembers)))+"}")
	awaitStatus := func(want int) {
		check(lab.Until(e.ctx, func() error {
			response, err := lab.Send(e.ctx, addr, lab.Request{Host: siteHost(0), URI: "/added"})
			if err == nil && response.Status != want {
				err = fmt.Errorf("the status is %d, not %d", response.Status, want)
			}
			return err
		}))
	}
	awaitStatus(200)
	before := mainThreadCPU(envoy.PID())
	check(lab.Save(path, stockRoutes(added)))
	awaitStatus(204)
	return mainThreadCPU(envoy.PID()) - before
}

// stockRoutes returns a route table of 2,000 sites. The first site's routes begin with the given text.
func stockRoutes(first string) string {
	const route = `{"match": {"prefix": "/"}, "route": {"cluster": "main",
		"hash_policy": [{"header": {"header_name": ":authority"}}, {"header": {"header_name": ":path"}}]}}`
	hosts := make([]string, 2000)
	for i := range hosts {
		hosts[i] = fmt.Sprintf(`{"name": "s%d", "domains": [%q], "routes": [%s]}`, i, siteHost(i), first+route)
		first = ""
	}
	return `{"resources": [{"@type": "type.googleapis.com/envoy.config.route.v3.RouteConfiguration",
		"name": "edge", "virtual_hosts": [` + strings.Join(hosts, ", ") + `]}]}`
}
