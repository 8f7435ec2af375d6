package snapshot

import (
	"net/http"
	"slices"
	"strings"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
)

// fastRoutes returns a copy of a site's routes for its most common request: a GET with
// no content type, for a host that is spelt as usual. They go first and change no
// outcome. They save that request the routes for irregular requests and other methods,
// each of which costs almost 1% of a proxy's processor time.
func (t *routeTable) fastRoutes(hosts []string, rules []namedRule) []*routev3.Route {
	var routes []*routev3.Route
	ruleOf := map[*routev3.Route]namedRule{}
	for _, rule := range rules {
		if len(rule.Match.Methods) > 0 && !slices.Contains(rule.Match.Methods, http.MethodGet) {
			continue
		}
		if rule.Answers() {
			routes = append(routes, t.answerRoutes(rule)...)
			continue
		}
		if t.topology.Pools[rule.Pool].Config.Compound() {
			break // a second slot table would cost each proxy over a mebibyte
		}
		own := t.route(rule, unanswered)
		ruleOf[own] = rule
		routes = append(routes, revalidationRoutes(rule.Route, t.topology.Leaves(rule.Pool))...)
		routes = append(routes, t.hotRoutes(rule)...)
		routes = append(routes, own)
	}
	if len(routes) == 0 {
		return nil
	}
	routes = t.withShortcuts(guardPaths(routes, t.listener), ruleOf)

	conditions := []*routev3.HeaderMatcher{
		header(":method", equals(http.MethodGet)),
		usualHost(hosts),
		absent("content-type"),
	}
	for _, route := range routes {
		route.Match.Headers = slices.Concat(conditions, route.Match.Headers)
	}
	return routes
}

// withShortcuts must follow guardPaths, which would widen the shortcuts' own conditions.
func (t *routeTable) withShortcuts(routes []*routev3.Route, ruleOf map[*routev3.Route]namedRule) (all []*routev3.Route) {
	room := maxShortcuts
	for _, route := range routes {
		if rule, isOwn := ruleOf[route]; isOwn && room > 0 {
			shortcuts := t.shortcutRoutes(rule, route)
			room -= len(shortcuts)
			all = append(all, shortcuts...)
		}
		all = append(all, route)
	}
	return all
}

// usualHost matches hosts that irregularHost does not. For a single host, it needs no regular expression.
func usualHost(hosts []string) *routev3.HeaderMatcher {
	if len(hosts) == 1 && !strings.HasPrefix(hosts[0], "*") {
		return header(":authority", equals(hosts[0]))
	}
	return not(header(":authority", matchesWholly(irregularHostPattern)))
}
