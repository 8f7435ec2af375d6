package ads

import (
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/snapshot"
)

const (
	// comebackPatience is how long a returning proxy has to ask for each type.
	comebackPatience = time.Second
	// blindGrace is the least lease on clusters whose routes we never saw.
	blindGrace = time.Minute
)

// comeback is what is needed to carry on with a proxy that was configured over
// an earlier stream, perhaps by an earlier process and from another file. All
// that it tells us is a version for each type, and the names that it wants.
type comeback struct {
	patience time.Time
	// strange is set if its clusters are not those of the view, and clusters is
	// then our reckoning of them, once made.
	strange  bool
	clusters *snapshot.Set
	// tables names the route tables that it has and we have not seen.
	tables []string
}

// resume takes the version in a proxy's first request for a type. If that is
// the version it would be sent, it is sent nothing.
func (p *proxy) resume(kind snapshot.Type, version string, now time.Time) {
	if version == "" {
		return
	}
	p.noteComeback(now)
	f := &p.feeds[kind]
	// Envoy does not ask for clusters while one is waiting for its endpoints.
	warming := kind == snapshot.Endpoints && !p.feeds[snapshot.Clusters].open
	switch target := f.share(p.view[kind]); {
	case target.Version() == version && !warming:
		f.held, f.owed = target, nil
		if kind == snapshot.Clusters {
			p.lease(target, 0, now)
		}
	case kind == snapshot.Clusters:
		p.comeback.strange = true
	case kind == snapshot.Routes:
		p.comeback.tables = slices.Clone(f.names)
	}
}

func (p *proxy) noteComeback(now time.Time) {
	if p.comeback == nil {
		p.comeback = &comeback{patience: now.Add(comebackPatience)}
	}
}

// returnedWithout reports whether a returning proxy has had its time to ask for a type, and has not.
func (p *proxy) returnedWithout(kind snapshot.Type, now time.Time) bool {
	return p.comeback != nil && !p.feeds[kind].open && !now.Before(p.comeback.patience)
}

// resumeEach is resume under the delta protocol, where a proxy gives the version of
// each resource. It is sent only those that it lacks.
func (p *proxy) resumeEach(kind snapshot.Type, versions map[string]string, now time.Time) {
	if len(versions) == 0 {
		return
	}
	p.noteComeback(now)
	f, grace := &p.feeds[kind], time.Duration(0)
	var held []*snapshot.Resource
	for name, version := range versions {
		switch r := p.view[kind].Get(name); {
		case r != nil && r.Version() == version:
			held = append(held, r)
			delete(f.owed, name)
		case complete(kind): // it has no body, as it is only ever kept or removed
			held, grace = append(held, &snapshot.Resource{Name: name, Hash: xxhash.Sum64String(name + version)}), blindGrace
		case kind == snapshot.Routes:
			p.comeback.tables = append(p.comeback.tables, name)
		case r == nil:
			delete(f.owed, name) // what it has is newer than the archive's
		}
	}
	f.unknown = slices.DeleteFunc(f.unknown, func(name string) bool { return versions[name] != "" })
	if f.held = snapshot.NewSet(held); kind == snapshot.Clusters {
		p.lease(f.held, grace, now)
	}
}

// routesBlindly reports whether the proxy routes by a table that we have not seen.
func (p *proxy) routesBlindly() bool {
	return p.comeback != nil && len(p.comeback.tables) > 0
}

// forgetTables drops the unseen tables that the proxy has since replaced or
// given up. Requests that they routed may be on any cluster.
func (p *proxy) forgetTables(now time.Time) {
	if !p.routesBlindly() {
		return
	}
	f, unseen := &p.feeds[snapshot.Routes], len(p.comeback.tables)
	p.comeback.tables = slices.DeleteFunc(p.comeback.tables, func(name string) bool { return f.held.Get(name) != nil || !f.wants(name) })
	if len(p.comeback.tables) < unseen {
		p.lease(p.feeds[snapshot.Clusters].newest(), blindGrace, now)
	}
}

// cameWith reports whether the proxy is reckoned to have had a cluster all along.
func (p *proxy) cameWith(cluster *snapshot.Resource) bool {
	return p.comeback != nil && p.feeds[snapshot.Clusters].held == nil && cluster.Same(p.comeback.clusters.Get(cluster.Name))
}

// heldClusters returns the clusters that the proxy has, once that can be told.
func (p *proxy) heldClusters(now time.Time) (*snapshot.Set, bool) {
	f, c := &p.feeds[snapshot.Clusters], p.comeback
	if f.held != nil || c == nil || !c.strange {
		return f.held, true
	}
	if c.clusters == nil {
		if !p.feeds[snapshot.Endpoints].open && now.Before(c.patience) {
			return nil, false
		}
		c.clusters = p.reckonClusters()
		p.lease(c.clusters, blindGrace, now)
	}
	return c.clusters, true
}

// reckonClusters works out a proxy's clusters from the endpoints that it asks
// for. A response must list every cluster that is to stay, so without this the
// first one would take away those that its routes still use.
func (p *proxy) reckonClusters() *snapshot.Set {
	endpoints := &p.feeds[snapshot.Endpoints]
	clusters := map[string]*snapshot.Resource{}
	for _, name := range endpoints.names {
		if p.view[snapshot.Endpoints].Get(name) != nil {
			continue
		}
		delete(endpoints.owed, name) // what it has is newer than the archive's
		if revision, found := p.archive(name); found {
			clusters[revision.Cluster.Name] = revision.Cluster
		}
	}
	for _, c := range p.view[snapshot.Clusters].All() {
		if endpoints.wants(c.Needs[0]) {
			clusters[c.Name] = c
		}
	}
	return snapshot.NewSet(slices.Collect(maps.Values(clusters)))
}

// lease keeps clusters for the view's longest grace, or least if that is more.
func (p *proxy) lease(clusters *snapshot.Set, least time.Duration, now time.Time) {
	l := lease{}
	for _, table := range p.view[snapshot.Routes].All() {
		least = max(least, table.Grace)
	}
	for _, c := range clusters.All() {
		l.clusters = append(l.clusters, c.Name)
	}
	l.until = now.Add(least)
	p.leases = append(p.leases, l)
}
