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

	pools     map[string]Revision
	listeners map[string]front

	runtime *Set

	groups   map[string]*View
	others   *View
	everyone func() *View
}

// front is a listener with the route table and secrets that it names.
type front struct {
	listener, routes *Resource
	secrets          []*Resource
}

// Build returns the snapshot of a topology. It encodes only what differs from
// the previous snapshot, which may be nil and has no effect on the result.
func Build(t *topology.Topology, previous *Snapshot) *Snapshot {
	if previous == nil || previous.topology.Config != t.Config {
		previous = &Snapshot{topology: &topology.Topology{}, layout: newLayout(t.Config)}
	}
	s := &Snapshot{
		topology:  t,
		layout:    previous.layout,
		pools:     make(map[string]Revision, len(previous.pools)),
		listeners: map[string]front{},
		groups:    map[string]*View{},
	}

	for _, name := range s.layout.everyone.pools {
		r := previous.pools[name]
		if pool := t.Pools[name]; pool != previous.topology.Pools[name] {
			r.Cluster = cluster(pool)
			r.Endpoints = endpoints(r.Cluster.Needs[0], pool)
		}
		s.pools[name] = r
	}
	for name, l := range t.Config.Listeners {
		f, built := previous.listeners[name]
		if !built {
			f.listener, f.secrets = listener(l), secrets(l)
		}
		if !built || !s.routesAlike(previous, name) {
			f.routes = routes(l, s.layout.sites[name], t)
		}
		s.listeners[name] = f
	}

	s.runtime = NewSet([]*Resource{runtime(t, s.layout.spared)})

	for group, a := range s.layout.groups {
		s.groups[group] = s.view(a)
	}
	s.others = s.view(s.layout.others)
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
		resources[Clusters] = append(resources[Clusters], s.pools[name].Cluster)
		resources[Endpoints] = append(resources[Endpoints], s.pools[name].Endpoints)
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

// Revisions returns every cluster of the snapshot, with its endpoints.
func (s *Snapshot) Revisions() []Revision {
	revisions := make([]Revision, len(s.layout.everyone.pools))
	for i, name := range s.layout.everyone.pools {
		revisions[i] = s.pools[name]
	}
	return revisions
}
