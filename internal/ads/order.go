package ads

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/snapshot"
)

// want returns the set of a type that is nearest to the view and safe for the
// proxy now, or nil to send nothing. These rules are the whole of
// make-before-break.
func (p *proxy) want(kind snapshot.Type, now time.Time) *snapshot.Set {
	switch kind {
	case snapshot.Clusters:
		return p.wantClusters(now)
	case snapshot.Endpoints:
		return p.wantEndpoints(now)
	case snapshot.Listeners:
		return p.wantListeners()
	case snapshot.Routes:
		return p.wantRoutes()
	default: // what has left the view stays while a listener that drains asks for it
		f := &p.feeds[kind]
		if f.wantsExactly(p.view[kind]) {
			return p.view[kind]
		}
		return f.gather(func(name string) *snapshot.Resource { return cmp.Or(p.view[kind].Get(name), f.held.Get(name)) })
	}
}

// wantClusters adds and changes clusters at once, and removes them last.
func (p *proxy) wantClusters(now time.Time) *snapshot.Set {
	f := &p.feeds[snapshot.Clusters]
	held, known := p.heldClusters(now)
	if !known {
		return nil
	}
	target := f.share(p.view[snapshot.Clusters])
	var kept []*snapshot.Resource
	for _, c := range held.Without(target) {
		if target.Get(c.Name) == nil && p.mayUse(c.Name) {
			kept = append(kept, c)
		}
	}
	if len(kept) == 0 {
		return target
	}
	return snapshot.NewSet(append(kept, target.All()...))
}

// mayUse reports whether a request on the proxy can still begin a try on a cluster.
func (p *proxy) mayUse(cluster string) bool {
	names := func(clusters []string) bool {
		_, found := slices.BinarySearch(clusters, cluster)
		return found
	}
	routes := &p.feeds[snapshot.Routes]
	return p.rerouting() || routes.refused != nil || p.routesBlindly() ||
		slices.ContainsFunc(routes.held.All(), func(table *snapshot.Resource) bool { return names(table.Needs) }) ||
		slices.ContainsFunc(p.leases, func(l lease) bool { return names(l.clusters) })
}

// rerouting reports whether the proxy has listeners or routes still to answer for.
func (p *proxy) rerouting() bool {
	for _, kind := range []snapshot.Type{snapshot.Listeners, snapshot.Routes} {
		f := &p.feeds[kind]
		if f.open && (f.flight != nil || len(f.share(p.view[kind]).Without(f.newest())) > 0) {
			return true
		}
	}
	return false
}

// wantEndpoints sends endpoints at once, except that a pool loses its last
// member only when the routes have had their chance to leave it.
func (p *proxy) wantEndpoints(now time.Time) *snapshot.Set {
	f, target := &p.feeds[snapshot.Endpoints], p.view[snapshot.Endpoints]
	early := func(r *snapshot.Resource) bool { return r.Empty && p.serving(r.Name) && p.rerouting() }
	if f.wantsExactly(target) && !slices.ContainsFunc(target.Without(f.held), early) {
		return target
	}
	return f.gather(func(name string) *snapshot.Resource {
		r := target.Get(name)
		if r != nil && !early(r) {
			return r
		}
		if held := f.held.Get(name); held != nil || r != nil {
			return held
		}
		return p.pastEndpoints(name, now)
	})
}

// serving reports whether the proxy has members under the given name.
func (p *proxy) serving(endpoints string) bool {
	held := p.feeds[snapshot.Endpoints].held.Get(endpoints)
	return held != nil && !held.Empty
}

// pastEndpoints answers for a cluster that has left the view while the proxy was warming it.
// Until that ends, a running Envoy takes no other change of clusters, and a starting one opens no listener.
func (p *proxy) pastEndpoints(name string, now time.Time) *snapshot.Resource {
	owed := p.feeds[snapshot.Endpoints].owed[name]
	// A starting Envoy asks for listeners only once no cluster is warming. It serves
	// no request yet, so old endpoints do no harm even if it has newer ones.
	starting := p.returnedWithout(snapshot.Listeners, now)
	stuck := starting || owed && p.returnedWithout(snapshot.Clusters, now)
	if !stuck {
		flight := p.feeds[snapshot.Clusters].flight
		if !owed || flight == nil {
			return nil
		}
		if r := flight.view[snapshot.Endpoints].Get(name); r != nil {
			return r
		}
	}
	if revision, found := p.archive(name); found {
		return revision.Endpoints
	}
	if stuck {
		return snapshot.NoEndpoints(name)
	}
	return nil
}

// wantListeners holds back all listeners while a changed one has routes that
// could not follow it. Old addresses close only once the new ones are open: Envoy
// would remove them even as it rejected one that it cannot bind.
func (p *proxy) wantListeners() *snapshot.Set {
	f := &p.feeds[snapshot.Listeners]
	target := f.share(p.view[snapshot.Listeners])
	var opening, kept []*snapshot.Resource
	for _, l := range target.Without(f.held) {
		if !p.canRoute(p.view[snapshot.Routes].Get(l.Needs[0])) {
			return nil
		} else if f.held.Get(l.Name) == nil {
			opening = append(opening, l)
		}
	}
	for _, old := range f.held.Without(target) {
		clashes := func(l *snapshot.Resource) bool { return config.Overlap(addressOf(l), addressOf(old)) }
		if opening != nil && target.Get(old.Name) == nil && !slices.ContainsFunc(opening, clashes) {
			kept = append(kept, old)
		}
	}
	if kept == nil {
		return target
	}
	return snapshot.NewSet(append(kept, target.All()...))
}

// addressOf reads a listener's name. One that is not ours gives an address that overlaps none.
func addressOf(listener *snapshot.Resource) netip.AddrPort {
	address, _ := netip.ParseAddrPort(listener.Name)
	return address
}

// wantRoutes sends each route table once its clusters can serve. The table of
// a removed listener stays as it is while that listener drains.
func (p *proxy) wantRoutes() *snapshot.Set {
	f := &p.feeds[snapshot.Routes]
	return f.gather(func(name string) *snapshot.Resource {
		table, sent := p.view[snapshot.Routes].Get(name), f.newest().Get(name)
		if table != nil && (table.Same(sent) || p.canRoute(table)) {
			return table
		}
		return cmp.Or(f.held.Get(name), sent)
	})
}

// canRoute reports whether every cluster of a route table is ready for it.
func (p *proxy) canRoute(table *snapshot.Resource) bool {
	if !p.feeds[snapshot.Clusters].open && p.comeback == nil {
		return true // this client gets its clusters elsewhere, or wants none
	}
	return !slices.ContainsFunc(table.Needs, func(cluster string) bool { return !p.ready(cluster) })
}

// ready reports whether the proxy has accepted a cluster and members for it,
// and has been sent the newest of those.
func (p *proxy) ready(name string) bool {
	clusters, endpoints := &p.feeds[snapshot.Clusters], &p.feeds[snapshot.Endpoints]
	cluster := clusters.held.Get(name)
	if cluster == nil || clusters.flight != nil && !cluster.Same(clusters.flight.set.Get(name)) {
		return false
	}
	if !cluster.Same(p.view[snapshot.Clusters].Get(name)) {
		return clusters.refused != nil // the old revision is the best that it will take
	}
	service := cluster.Needs[0]
	held, target := endpoints.held.Get(service), p.view[snapshot.Endpoints].Get(service)
	if held == nil || endpoints.owed[service] {
		return false
	}
	return target.Empty || !held.Empty && target.Same(endpoints.newest().Get(service))
}
