// Package snapshot turns a topology into Envoy resources. It is pure: equal
// topologies give equal bytes, and versions come from those bytes.
package snapshot

import (
	"net/netip"
	"slices"
	"sync"

	"ringkeeper/internal/topology"
)

// View is all that the proxies of one group should hold.
type View [Types]*Set

// Snapshot is the resources of one topology. It never changes.
type Snapshot struct {
	topology *topology.Topology
	layout   *layout

	// revisions runs parallel to layout.everyone.rings.
	revisions []Revision
	listeners map[string]listenerResources
	handoffs  map[netip.AddrPort]listenerResources
	// runtime136 takes the place of runtime for Envoy 1.36.
	runtime, runtime136 *Set

	groups   map[string]*View
	others   *View
	everyone func() *View
	// overrides holds the endpoints that single proxies get in place of their group's.
	overrides map[ProxyID][]*Resource
	// clustersChanged is set unless its clusters are those of the snapshot before.
	clustersChanged bool
}

// listenerResources is a listener with the route table and secrets that it names.
type listenerResources struct {
	listener, routes *Resource
	secrets          []*Resource
}

// Build returns the snapshot of a topology. It encodes only what differs from
// the previous snapshot, which may be nil and has no effect on the result.
func Build(t *topology.Topology, previous *Snapshot) *Snapshot {
	s := &Snapshot{
		topology: t, groups: map[string]*View{},
		listeners: map[string]listenerResources{}, handoffs: map[netip.AddrPort]listenerResources{},
	}
	if previous == nil || previous.topology.Config != t.Config {
		previous = emptySnapshot(t)
		s.clustersChanged = true
	}
	s.layout = previous.layout
	s.setRuntime(0)
	changedEndpoints := s.buildRings(previous)
	routesChanged := s.buildListeners(previous)
	routesChanged = s.buildHandoffs(previous) || routesChanged

	viewOf := func(selected selection, before *View) *View {
		if s.clustersChanged || routesChanged {
			return s.view(selected)
		}
		view := *before
		view[Endpoints] = before[Endpoints].replacing(changedEndpoints)
		view[Runtime] = s.runtime
		return &view
	}
	for group, selected := range s.layout.groups {
		s.groups[group] = viewOf(selected, previous.groups[group])
	}
	s.others = viewOf(s.layout.others, previous.others)
	s.everyone = sync.OnceValue(func() *View { return s.view(s.layout.everyone) })
	return s
}

// emptySnapshot has a file's layout and no resources, so that Build reuses nothing from it.
func emptySnapshot(t *topology.Topology) *Snapshot {
	l := newLayout(t)
	return &Snapshot{topology: &topology.Topology{}, layout: l, revisions: make([]Revision, len(l.everyone.rings))}
}

// buildRings encodes the rings that have changed, and returns their endpoints.
func (s *Snapshot) buildRings(previous *Snapshot) (changedEndpoints []*Resource) {
	s.revisions = slices.Clone(previous.revisions)
	for i, id := range s.layout.everyone.rings {
		ring := s.topology.Ring(id)
		if ring == s.revisions[i].ring {
			continue
		}
		c := cluster(ring)
		if !c.Same(s.revisions[i].Cluster) {
			s.clustersChanged = true
		}
		s.revisions[i] = Revision{c, endpoints(c.Needs[0], ring), ring}
		changedEndpoints = append(changedEndpoints, s.revisions[i].Endpoints)
	}
	return changedEndpoints
}

// buildListeners encodes the listeners and route tables that have changed.
func (s *Snapshot) buildListeners(previous *Snapshot) (routesChanged bool) {
	for name, l := range s.topology.Config.Listeners {
		resources, built := previous.listeners[name]
		if !built {
			resources.listener = listener(l)
			resources.secrets = secrets(l)
		}
		if !built || !s.sameRoutes(previous, name) {
			resources.routes = routes(l, s.layout.sites[name], s.topology)
			routesChanged = true
		}
		s.listeners[name] = resources
	}
	return routesChanged
}

// sameRoutes reports whether a listener's routes are as they were in an
// earlier snapshot of the same file.
func (s *Snapshot) sameRoutes(previous *Snapshot, listener string) bool {
	healthChanged := func(name string) bool { return s.topology.Pools[name].Live != previous.topology.Pools[name].Live }
	if slices.ContainsFunc(s.layout.required[listener], healthChanged) {
		return false
	}
	return !slices.ContainsFunc(s.layout.changeable[listener], func(name string) bool {
		now, before := s.topology.Pools[name], previous.topology.Pools[name]
		return !slices.Equal(now.Children, before.Children) || !slices.Equal(now.Spread, before.Spread) ||
			hintsEveryMiss(now) != hintsEveryMiss(before)
	})
}

// buildHandoffs is buildListeners for the handoff addresses.
func (s *Snapshot) buildHandoffs(previous *Snapshot) (routesChanged bool) {
	for address, pools := range s.layout.handoffs {
		resources, built := previous.handoffs[address]
		if !built {
			resources.listener = handoffListener(address)
		}
		if slices.ContainsFunc(pools, func(name string) bool { return s.topology.Pools[name] != previous.topology.Pools[name] }) {
			table := handoffRoutes(address, pools, s.topology)
			routesChanged = routesChanged || !table.Same(resources.routes)
			resources.routes = table
		}
		s.handoffs[address] = resources
	}
	return routesChanged
}

func (s *Snapshot) view(selected selection) *View {
	var resources [Types][]*Resource
	for _, id := range selected.rings {
		i, _ := slices.BinarySearchFunc(s.layout.everyone.rings, id, byCluster)
		resources[Clusters] = append(resources[Clusters], s.revisions[i].Cluster)
		resources[Endpoints] = append(resources[Endpoints], s.revisions[i].Endpoints)
	}
	for _, name := range selected.listeners {
		resources[Listeners] = append(resources[Listeners], s.listeners[name].listener)
		resources[Routes] = append(resources[Routes], s.listeners[name].routes)
		resources[Secrets] = append(resources[Secrets], s.listeners[name].secrets...)
	}
	for _, address := range selected.handoffs {
		resources[Listeners] = append(resources[Listeners], s.handoffs[address].listener)
		resources[Routes] = append(resources[Routes], s.handoffs[address].routes)
	}
	slices.SortFunc(resources[Secrets], byName)
	resources[Secrets] = slices.CompactFunc(resources[Secrets], (*Resource).Same)
	var view View
	for t := range Types {
		view[t] = NewSet(resources[t])
	}
	view[Runtime] = s.runtime
	return &view
}

// For returns the view of a group.
func (s *Snapshot) For(group string) *View {
	if view, named := s.groups[group]; named {
		return view
	}
	return s.others
}

// Topology returns what the snapshot was built from.
func (s *Snapshot) Topology() *topology.Topology { return s.topology }

// Revisions returns every cluster of the snapshot, with its endpoints. The caller must not change them.
func (s *Snapshot) Revisions() []Revision { return s.revisions }

// ClustersChanged reports whether any cluster may differ from those of the snapshot that it was built from.
func (s *Snapshot) ClustersChanged() bool { return s.clustersChanged }
