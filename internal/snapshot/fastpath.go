package snapshot

import (
	"net/http"
	"slices"
	"strings"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"

	"ringkeeper/internal/config"
)

// fastRoutes returns a copy of a site's routes for its most common request: a GET with
// no content type, for a host that is spelt as usual. They go first and change no
// outcome. They save that request the routes for irregular requests and other methods,
// each of which costs almost 1% of a proxy's processor time.
func (t *routeTable) fastRoutes(site *config.Site, rules []namedRule) []*routev3.Route {
	var routes []*routev3.Route
	for _, rule := range rules {
		if len(rule.Match.Methods) > 0 && !slices.Contains(rule.Match.Methods, http.MethodGet) {
			continue
		}
		if t.topology.Pools[rule.Pool].Config.Compound() {
			break // a second slot table would cost each proxy over a mebibyte
		}
		routes = append(routes, revalidationRoutes(rule.Route, t.topology.Leaves(rule.Pool))...)
		routes = append(routes, t.hotRoutes(rule)...)
		routes = append(routes, t.route(rule, unanswered))
	}
	if len(routes) == 0 {
		return nil
	}
	routes = guardPaths(routes, t.listener)

	conditions := []*routev3.HeaderMatcher{
		header(":method", equals(http.MethodGet)),
		usualHost(site),
		absent("content-type"),
	}
	for _, route := range routes {
		route.Match.Headers = slices.Concat(conditions, route.Match.Headers)
	}
	return routes
}

// usualHost matches hosts that irregularHost does not. For a site with one host, it needs no regular expression.
func usualHost(site *config.Site) *routev3.HeaderMatcher {
	if len(site.Hosts) == 1 && !strings.HasPrefix(site.Hosts[0], "*") {
		return header(":authority", equals(site.Hosts[0]))
	}
	return not(header(":authority", matchesWholly(irregularHostPattern)))
}
