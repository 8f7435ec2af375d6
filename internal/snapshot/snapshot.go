// Package snapshot turns a topology into Envoy resources. It is pure: equal
// topologies give equal bytes, and versions come from those bytes.
package snapshot

import (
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

	// pools runs parallel to layout.everyone.pools.
	pools     []Revision
	listeners map[string]front
	// runtime136 takes the place of runtime for Envoy 1.36.
	runtime, runtime136 *Set

	groups   map[string]*View
	others   *View
	everyone func() *View
	// overrides holds the endpoints that single proxies get in place of their group's.
	overrides map[ProxyID][]*Resource
	// reshaped is set unless its clusters are those of the snapshot before.
	reshaped bool
}

// front is a listener with the route table and secrets that it names.
type front struct {
	listener, routes *Resource
	secrets          []*Resource
}

// Build returns the snapshot of a topology. It encodes only what differs from
// the previous snapshot, which may be nil and has no effect on the result.
func Build(t *topology.Topology, previous *Snapshot) *Snapshot {
	s := &Snapshot{topology: t, listeners: map[string]front{}, groups: map[string]*View{}}
	if previous == nil || previous.topology.Config != t.Config {
		previous = &Snapshot{topology: &topology.Topology{}, layout: newLayout(t.Config)}
		previous.pools, s.reshaped = make([]Revision, len(previous.layout.everyone.pools)), true
	}
	s.layout, s.pools = previous.layout, slices.Clone(previous.pools)
	s.runtime = runtime(t, s.layout.spared, false)
	s.runtime136 = runtime(t, s.layout.spared, true)

	var fresh []*Resource
	rerouted := false
	for i, name := range s.layout.everyone.pools {
		if pool := t.Pools[name]; pool != s.pools[i].pool {
			c := cluster(pool)
			s.reshaped = s.reshaped || !c.Same(s.pools[i].Cluster)
			s.pools[i] = Revision{c, endpoints(c.Needs[0], pool), pool}
			fresh = append(fresh, s.pools[i].Endpoints)
		}
	}
	for name, l := range t.Config.Listeners {
		f, built := previous.listeners[name]
		if !built {
			f.listener, f.secrets = listener(l), secrets(l)
		}
		if !built || !s.routesAlike(previous, name) {
			f.routes, rerouted = routes(l, s.layout.sites[name], t), true
		}
		s.listeners[name] = f
	}

	viewOf := func(a audience, before *View) *View {
		if s.reshaped || rerouted {
			return s.view(a)
		}
		view := *before
		view[Endpoints], view[Runtime] = before[Endpoints].replacing(fresh), s.runtime
		return &view
	}
	for group, a := range s.layout.groups {
		s.groups[group] = viewOf(a, previous.groups[group])
	}
	s.others = viewOf(s.layout.others, previous.others)
	s.everyone = sync.OnceValue(func() *View { return s.view(s.layout.everyone) })
	return s
}

// routesAlike reports whether a listener's routes are as they were in an
// earlier snapshot of the same file.
func (s *Snapshot) routesAlike(previous *Snapshot, listener string) bool {
	return !slices.ContainsFunc(s.layout.compounds[listener], func(pool string) bool {
		return !slices.Equal(s.topology.Pools[pool].Children, previous.topology.Pools[pool].Children)
	})
}

func (s *Snapshot) view(a audience) *View {
	var resources [Types][]*Resource
	for _, name := range a.pools {
		i, _ := slices.BinarySearch(s.layout.everyone.pools, name)
		resources[Clusters] = append(resources[Clusters], s.pools[i].Cluster)
		resources[Endpoints] = append(resources[Endpoints], s.pools[i].Endpoints)
	}
	for _, name := range a.listeners {
		resources[Listeners] = append(resources[Listeners], s.listeners[name].listener)
		resources[Routes] = append(resources[Routes], s.listeners[name].routes)
		resources[Secrets] = append(resources[Secrets], s.listeners[name].secrets...)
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

// Revisions returns every cluster of the snapshot, with its endpoints. The caller must not change them.
func (s *Snapshot) Revisions() []Revision { return s.pools }

// Reshaped reports whether any cluster may differ from those of the snapshot that it was built from.
func (s *Snapshot) Reshaped() bool { return s.reshaped }
