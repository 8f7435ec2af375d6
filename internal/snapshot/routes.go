package snapshot

import (
	"maps"
	"net/http"
	"slices"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	"google.golang.org/protobuf/types/known/durationpb"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// routeTable gathers a listener's virtual hosts, and what they depend on.
type routeTable struct {
	listener *config.Listener
	topology *topology.Topology
	slots    map[string]*routev3.WeightedCluster // by compound pool
	clusters map[string]bool
	grace    time.Duration
}

// routes returns the route table of a listener that serves the given sites.
func routes(l *config.Listener, sites []*config.Site, t *topology.Topology) *Resource {
	table := routeTable{listener: l, topology: t, slots: map[string]*routev3.WeightedCluster{}, clusters: map[string]bool{}}
	message := &routev3.RouteConfiguration{
		Name:                     listenerName(l),
		IgnorePortInHostMatching: true,
		RequestHeadersToAdd:      []*corev3.HeaderValueOption{retryByMethod()},
		RequestHeadersToRemove:   []string{placement.ClientHeader},
	}
	for _, site := range sites {
		host := &routev3.VirtualHost{Name: site.Name, Domains: slices.Sorted(slices.Values(site.Hosts))}
		for _, rule := range site.Rules() {
			host.Routes = append(append(host.Routes, spare(rule, t.Leaves(rule.Pool))...), table.route(rule))
		}
		host.Routes = append(respellHost(host.Routes), host.Routes...)
		message.VirtualHosts = append(message.VirtualHosts, host)
	}
	r := newResource(message.Name, pack(message), slices.Sorted(maps.Keys(table.clusters))...)
	r.Grace = table.grace
	return r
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
		HashPolicy:  hashPolicy(rule.Handling),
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
	prepare(route, rule.Handling, cfg.Compound(), t.listener.AccessLog != "")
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

func respond(status uint32) *routev3.Route_DirectResponse {
	return &routev3.Route_DirectResponse{DirectResponse: &routev3.DirectResponseAction{Status: status}}
}
