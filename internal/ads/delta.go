package ads

import (
	"slices"
	"time"

	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"

	"ringkeeper/internal/snapshot"
)

// DeltaAggregatedResources serves an incremental stream, in the same order and with the same status.
func (s *Server) DeltaAggregatedResources(stream discoveryv3.AggregatedDiscoveryService_DeltaAggregatedResourcesServer) error {
	return s.serve(stream, true, renewing(stream.Context(), func(session *session) error {
		req := &discoveryv3.DeltaDiscoveryRequest{}
		if err := stream.RecvMsg(req); err != nil {
			return err
		}
		return session.hear(exchange{
			node: req.Node, typeURL: req.TypeUrl, nonce: req.ResponseNonce, rejection: reasonIn(req.ErrorDetail),
			subscribe: func(p *proxy, kind snapshot.Type, now time.Time) error { return p.amend(kind, req, now) },
		})
	}))
}

// amend applies a request's changes to what the proxy wants.
func (p *proxy) amend(kind snapshot.Type, req *discoveryv3.DeltaDiscoveryRequest, now time.Time) error {
	f, added, dropped := &p.feeds[kind], req.ResourceNamesSubscribe, req.ResourceNamesUnsubscribe
	opening := !f.open
	if !opening && len(added)+len(dropped) == 0 {
		return nil
	} else if max(len(f.names)+len(added), len(f.unknown), len(req.InitialResourceVersions)) > maxNames {
		return errTooManyNames
	}
	slices.Sort(dropped)
	isDropped := func(name string) bool {
		_, found := slices.BinarySearch(dropped, name)
		return found
	}
	wildcard := slices.Contains(added, "*") || opening && len(added) == 0 || f.wildcard && !isDropped("*")
	// The proxy may have forgotten what it asks for again. If it drops a name that the
	// wildcard may cover, it must be told whether to keep the resource.
	asked := slices.DeleteFunc(added, isWildcard)
	names := append(slices.DeleteFunc(slices.Clone(f.names), isDropped), asked...)
	for _, name := range dropped {
		if wildcard && f.wants(name) {
			asked = append(asked, name)
		}
	}
	f.subscribe(wildcard && complete(kind), names, p.view[kind])
	for _, name := range asked {
		if p.view[kind].Get(name) == nil {
			f.unknown = append(f.unknown, name)
		}
		f.owe(name)
	}
	if opening {
		p.resumeEach(kind, req.InitialResourceVersions, now)
		f.oweExpiring()
	}
	return nil
}

// pare leaves in an update only what a delta response carries, and adds its removals.
func (p *proxy) pare(u *update) {
	f := &p.feeds[u.kind]
	if slices.ContainsFunc(u.changed, bodiless) {
		u.changed = slices.DeleteFunc(slices.Clone(u.changed), bodiless)
	}
	if complete(u.kind) {
		for _, r := range slices.Concat(f.held.Without(u.set), f.newest().Without(u.set)) {
			if u.set.Get(r.Name) == nil && (f.wildcard || f.wants(r.Name)) {
				u.removed = append(u.removed, r.Name)
			}
		}
	}
	for _, name := range f.unknown {
		if u.set.Get(name) == nil && p.view[u.kind].Get(name) == nil && !p.mayExpect(u.kind, name) {
			u.removed = append(u.removed, name)
		}
	}
	slices.Sort(u.removed)
	u.removed, f.unknown = slices.Compact(u.removed), nil
}

func bodiless(r *snapshot.Resource) bool { return r.Body == nil }

// mayExpect reports whether a name that has left the view is one that we once gave out.
// Told that it does not exist, a proxy would go on with an empty cluster or route table.
func (p *proxy) mayExpect(kind snapshot.Type, name string) bool {
	switch listeners := &p.feeds[snapshot.Listeners]; kind {
	case snapshot.Endpoints:
		_, archived := p.archive(name)
		return archived
	case snapshot.Routes:
		return listeners.held.Get(name) != nil || listeners.newest().Get(name) != nil
	}
	return kind == snapshot.Secrets
}
