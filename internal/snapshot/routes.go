package snapshot

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// routeTable gathers a listener's virtual hosts, and what they depend on.
type routeTable struct {
	topology *topology.Topology
	slots    map[string]*routev3.WeightedCluster // by compound pool
	clusters map[string]bool
	grace    time.Duration
}

// routes returns the route table of a listener that serves the given sites.
func routes(l *config.Listener, sites []*config.Site, t *topology.Topology) *Resource {
	table := routeTable{topology: t, slots: map[string]*routev3.WeightedCluster{}, clusters: map[string]bool{}}
	message := &routev3.RouteConfiguration{
		Name:                     listenerName(l),
		IgnorePortInHostMatching: true,
		RequestHeadersToAdd:      []*corev3.HeaderValueOption{retryByMethod()},
		RequestHeadersToRemove:   []string{"x-envoy-external-address"},
	}
	for _, site := range sites {
		host := &routev3.VirtualHost{Name: site.Name, Domains: slices.Sorted(slices.Values(site.Hosts)), Routes: respellHost()}
		for _, rule := range site.Rules() {
			host.Routes = append(host.Routes, table.route(rule))
		}
		message.VirtualHosts = append(message.VirtualHosts, host)
	}
	r := newResource(message.Name, pack(message), slices.Sorted(maps.Keys(table.clusters))...)
	r.Grace = table.grace
	return r
}

// respellHost catches hosts with capitals or a default port, and runs the
// script that mends them. Envoy then matches again, so these routes never answer.
func respellHost() []*routev3.Route {
	route := func(headers ...*routev3.HeaderMatcher) *routev3.Route {
		match := routeMatch(config.Match{})
		match.Headers = headers
		return &routev3.Route{
			Match:                match,
			Action:               respond(http.StatusInternalServerError),
			TypedPerFilterConfig: map[string]*anypb.Any{hostFilter: pack(&routev3.FilterConfig{Config: &anypb.Any{}})},
		}
	}
	suffix := func(port string) *matcherv3.StringMatcher {
		return &matcherv3.StringMatcher{MatchPattern: &matcherv3.StringMatcher_Suffix{Suffix: port}}
	}
	return []*routev3.Route{
		route(header(":authority", matchesWholly(".*[A-Z].*"))),
		route(header(":authority", suffix(":80")), header(":scheme", equals("http"))),
		route(header(":authority", suffix(":443")), header(":scheme", equals("https"))),
	}
}

func (t *routeTable) route(rule config.Route) *routev3.Route {
	route := &routev3.Route{Match: routeMatch(rule.Match)}
	pool := t.topology.Pools[rule.Pool]
	cfg := pool.Config
	if cfg.Compound() && len(pool.Children) == 0 {
		route.Action = respond(http.StatusServiceUnavailable)
		return route
	}

	action := &routev3.RouteAction{
		HashPolicy:  hashPolicy(rule.Key),
		RetryPolicy: retryPolicy(cfg),
		Timeout:     durationpb.New(0), // it would cap a download that is flowing
		IdleTimeout: durationpb.New(cfg.Timeouts.Idle),
	}
	if cfg.Compound() {
		action.ClusterSpecifier = &routev3.RouteAction_WeightedClusters{WeightedClusters: t.slotTable(pool)}
		for _, child := range pool.Children {
			t.use(cfg, child.Name)
		}
	} else {
		action.ClusterSpecifier = &routev3.RouteAction_Cluster{Cluster: cfg.Name}
		t.use(cfg, cfg.Name)
	}
	route.Action = &routev3.Route_Route{Route: action}
	if slices.ContainsFunc(t.topology.Leaves(cfg.Name), func(p *topology.Pool) bool { return p.Config.Balance == config.Session }) {
		route.RequestHeadersToAdd = append(route.RequestHeadersToAdd, setHeader(connectionHeader, "%CONNECTION_ID%"))
	}
	return route
}

// use notes that requests for a pool go to the given cluster.
func (t *routeTable) use(pool *config.Pool, cluster string) {
	t.clusters[cluster] = true
	t.grace = max(t.grace, lastTry(pool, t.topology.Config.Pools[cluster]))
}

// slotTable lets Envoy pick a child by the key's hash modulo the total weight,
// which is always placement.Slots.
func (t *routeTable) slotTable(pool *topology.Pool) *routev3.WeightedCluster {
	name := pool.Config.Name
	if t.slots[name] == nil {
		table := &routev3.WeightedCluster{RandomValueSpecifier: &routev3.WeightedCluster_UseHashPolicy{UseHashPolicy: yes()}}
		for _, run := range placement.SlotTable(pool.Children) {
			table.Clusters = append(table.Clusters, &routev3.WeightedCluster_ClusterWeight{Name: run.Child, Weight: count(run.Slots)})
		}
		t.slots[name] = table
	}
	return t.slots[name]
}

func routeMatch(m config.Match) *routev3.RouteMatch {
	// Envoy's own prefix stops at the query.
	path, _, hasQuery := strings.Cut(m.Prefix, "?")
	match := &routev3.RouteMatch{PathSpecifier: &routev3.RouteMatch_Prefix{Prefix: path}}
	if hasQuery {
		match.Headers = append(match.Headers, header(":path", hasPrefix(m.Prefix)))
	}
	return match
}

func header(name string, value *matcherv3.StringMatcher) *routev3.HeaderMatcher {
	return &routev3.HeaderMatcher{Name: name, HeaderMatchSpecifier: &routev3.HeaderMatcher_StringMatch{StringMatch: value}}
}

func respond(status uint32) *routev3.Route_DirectResponse {
	return &routev3.Route_DirectResponse{DirectResponse: &routev3.DirectResponseAction{Status: status}}
}
