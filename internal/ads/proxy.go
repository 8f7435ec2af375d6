package ads

import (
	"slices"
	"strconv"
	"time"

	"ringkeeper/internal/snapshot"
)

// proxy is the delivery state of one stream, whatever its protocol. It has no
// clock and no lock: events go in, and next says what to send.
type proxy struct {
	// view is where the proxy should end up. It is nil until its first request.
	view  *snapshot.View
	feeds [snapshot.Types]feed
	// leases keep clusters for requests that an older route table sent to them.
	leases []lease
	// comeback is set if the proxy came with resources from an earlier stream.
	comeback *comeback
	archive  Archive
	// delta is set for the incremental protocol.
	delta bool
	// updates counts those made, and so gives each its nonce.
	updates int
}

type lease struct {
	clusters []string // sorted
	until    time.Time
}

// Archive finds a cluster that was once served, by the name of its endpoints.
type Archive func(name string) (snapshot.Revision, bool)

// next returns the update of a type that is safe to send now, if any, and
// counts it as in flight. Call it for the types in their order.
func (p *proxy) next(kind snapshot.Type, now time.Time) *update {
	f := &p.feeds[kind]
	if p.view == nil || !f.open || f.flight != nil {
		return nil
	}
	p.leases = slices.DeleteFunc(p.leases, func(l lease) bool { return !now.Before(l.until) })
	p.forgetTables(now)
	want := f.held
	if !f.content(p.view[kind]) {
		want = p.want(kind, now)
	}
	if want == nil {
		return nil
	}
	changed, send := f.lacks(want)
	if !send && f.unknown == nil {
		return nil
	}
	u := &update{kind: kind, set: want, changed: changed, view: p.view, made: now}
	silent := len(want.All()) == 0 && !complete(kind) // there is nothing to name in a response
	if p.delta {
		p.pare(u)
		// The first answer for a whole type is awaited, even if it is empty.
		silent = len(u.changed)+len(u.removed) == 0 && (f.held != nil || !complete(kind))
	}
	if silent {
		if send {
			p.accept(u, now)
		}
		return nil
	}
	p.launch(u)
	return u
}

// complete reports whether a proxy takes a response of this type as the whole
// list, and so drops what it leaves out.
func complete(kind snapshot.Type) bool {
	return kind == snapshot.Clusters || kind == snapshot.Listeners
}

// launch counts an update as in flight.
func (p *proxy) launch(u *update) {
	f, endpoints := &p.feeds[u.kind], &p.feeds[snapshot.Endpoints]
	p.updates++
	f.flight, u.nonce = u, strconv.Itoa(p.updates)
	for _, r := range u.changed {
		delete(f.owed, r.Name)
		// A changed cluster waits for endpoints even if Envoy has them.
		if u.kind == snapshot.Clusters && len(r.Needs) > 0 && endpoints.wants(r.Needs[0]) && !p.cameWith(r) {
			endpoints.owe(r.Needs[0])
		}
	}
	if len(f.owed) == 0 {
		f.owed = nil // an emptied map keeps its size
	}
}

// answer takes a proxy's word on the update with the given nonce: an empty
// reason accepts it. It reports whether that update was the one in flight.
func (p *proxy) answer(kind snapshot.Type, nonce, reason string, now time.Time) bool {
	f := &p.feeds[kind]
	u := f.flight
	if u == nil || u.nonce != nonce {
		return false
	}
	f.flight = nil
	if reason == "" {
		p.accept(u, now)
	} else {
		f.refused, f.reason = u, reason
	}
	return true
}

func (p *proxy) accept(u *update, now time.Time) {
	f := &p.feeds[u.kind]
	if u.kind == snapshot.Routes {
		replaced := f.held.Without(u.set)
		if f.refused != nil {
			replaced = append(replaced, f.refused.set.Without(u.set)...)
		}
		for _, table := range replaced {
			p.leases = append(p.leases, lease{table.Needs, now.Add(table.Grace)})
		}
	}
	f.held, f.refused, f.reason = u.set, nil, ""
}

// wake returns when time alone may next make something safe to send, or the
// zero Time.
func (p *proxy) wake(now time.Time) time.Time {
	var earliest time.Time
	consider := func(t time.Time) {
		if t.After(now) && (earliest.IsZero() || t.Before(earliest)) {
			earliest = t
		}
	}
	for _, l := range p.leases {
		consider(l.until)
	}
	if p.comeback != nil {
		consider(p.comeback.patience)
	}
	return earliest
}

// synced reports whether the proxy has accepted all of its view. A cluster or
// route table that only awaits removal does not count against it.
func (p *proxy) synced() bool {
	if p.view == nil {
		return false
	}
	for kind := range snapshot.Types {
		// Only a bootstrap can ask for the runtime layer, and it need not.
		if f := &p.feeds[kind]; (f.open || kind != snapshot.Runtime) && !f.has(p.view[kind]) {
			return false
		}
	}
	return p.feeds[snapshot.Listeners].held.Version() == p.view[snapshot.Listeners].Version()
}

// inStep reports whether the proxy has accepted the newest members of a pool, or has no route to it.
func (p *proxy) inStep(pool string) bool {
	clusters, endpoints := &p.feeds[snapshot.Clusters], &p.feeds[snapshot.Endpoints]
	want := p.view[snapshot.Clusters].Get(pool)
	if want == nil {
		return !p.routesBlindly() && (clusters.newest().Get(pool) == nil || p.feeds[snapshot.Routes].has(p.view[snapshot.Routes]))
	}
	service := want.Needs[0]
	members := p.view[snapshot.Endpoints].Get(service)
	return want.Same(clusters.held.Get(pool)) && members.Same(endpoints.held.Get(service)) && members.Same(endpoints.newest().Get(service))
}
