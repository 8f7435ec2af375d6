package ads

import (
	"slices"
	"time"

	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"

	"ringkeeper/internal/snapshot"
)

// DeltaAggregatedResources serves a delta (incremental) stream. The order of updates
// and the status are the same as under the state-of-the-world protocol.
func (s *Server) DeltaAggregatedResources(
	stream discoveryv3.AggregatedDiscoveryService_DeltaAggregatedResourcesServer,
) error {
	return s.serve(stream, true, receiveDelta)
}

// receiveDelta reads one delta request, and has the session handle it.
func receiveDelta(s *session) error {
	req := &discoveryv3.DeltaDiscoveryRequest{}
	if err := s.stream.RecvMsg(req); err != nil {
		return err
	}
	return s.handle(request{
		node:      req.Node,
		typeURL:   req.TypeUrl,
		nonce:     req.ResponseNonce,
		rejection: rejectionReason(req.ErrorDetail),
		subscribe: func(p *proxy, kind snapshot.Type, now time.Time) error {
			return p.subscribeDelta(kind, req, now)
		},
	})
}

// subscribeDelta applies the names that a delta request adds and drops.
func (p *proxy) subscribeDelta(kind snapshot.Type, req *discoveryv3.DeltaDiscoveryRequest, now time.Time) error {
	sub := &p.subs[kind]
	added := req.ResourceNamesSubscribe
	dropped := req.ResourceNamesUnsubscribe
	first := !sub.open
	if !first && len(added) == 0 && len(dropped) == 0 {
		return nil
	}
	if max(len(sub.names)+len(added), len(sub.missing), len(req.InitialResourceVersions)) > maxNames {
		return errTooManyNames
	}
	slices.Sort(dropped)
	isDropped := func(name string) bool { return containsSorted(dropped, name) }

	// A first request with no names is the older way to ask for the wildcard.
	addsWildcard := slices.Contains(added, wildcardName) || first && len(added) == 0
	keepsWildcard := sub.wildcard && !isDropped(wildcardName)
	wildcard := addsWildcard || keepsWildcard

	added = slices.DeleteFunc(added, isWildcard)
	names := slices.DeleteFunc(slices.Clone(sub.names), isDropped)
	names = append(names, added...)

	// Each added name gets an answer, since the proxy may have forgotten a resource that it asks
	// for again. So does a dropped name under a wildcard: the proxy must learn whether to keep it.
	toAnswer := added
	for _, name := range dropped {
		if wildcard && sub.wants(name) {
			toAnswer = append(toAnswer, name)
		}
	}
	sub.subscribe(wildcard && isFullState(kind), names, p.view[kind])
	for _, name := range toAnswer {
		if p.view[kind].Get(name) == nil {
			sub.missing = append(sub.missing, name)
		}
		sub.await(name)
	}
	if first {
		p.resumeDelta(kind, req.InitialResourceVersions, now)
		sub.awaitExpiring()
	}
	return nil
}

// convertToDelta takes the placeholders out of an update's changes, and lists its removals:
// the clusters or listeners that it leaves out, and the missing names, which it thus answers.
func (p *proxy) convertToDelta(u *update) {
	sub := &p.subs[u.kind]
	if slices.ContainsFunc(u.changed, isPlaceholder) {
		u.changed = slices.DeleteFunc(slices.Clone(u.changed), isPlaceholder)
	}
	if isFullState(u.kind) {
		outdated := slices.Concat(sub.accepted.Without(u.set), sub.lastSent().Without(u.set))
		for _, r := range outdated {
			if u.set.Get(r.Name) == nil && (sub.wildcard || sub.wants(r.Name)) {
				u.removed = append(u.removed, r.Name)
			}
		}
	}
	for _, name := range sub.missing {
		exists := u.set.Get(name) != nil || p.view[u.kind].Get(name) != nil
		if !exists && !p.mayHaveServed(u.kind, name) {
			u.removed = append(u.removed, name)
		}
	}
	sub.missing = nil
	slices.Sort(u.removed)
	u.removed = slices.Compact(u.removed)
}

// mayHaveServed reports whether a name that the view lacks may be one that we once gave out.
// Such a name is never reported as removed: the proxy would go on with an empty cluster or route table.
func (p *proxy) mayHaveServed(kind snapshot.Type, name string) bool {
	switch kind {
	case snapshot.Endpoints:
		_, archived := p.archive(name)
		return archived
	case snapshot.Routes: // a route table has the name of its listener
		listeners := &p.subs[snapshot.Listeners]
		return listeners.accepted.Get(name) != nil || listeners.lastSent().Get(name) != nil
	default:
		return kind == snapshot.Secrets
	}
}
