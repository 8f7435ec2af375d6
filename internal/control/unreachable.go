package control

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

const (
	// avoidFor is how long a proxy avoids a member after its last failure to connect.
	avoidFor = 5 * time.Second
	// failureGap, added to the pool's connect timeout, is the longest pause within one run of failures.
	failureGap = 5 * time.Second
	// linkBucket maps a link to the time at which a replica last saw it fail. A proxy may send
	// its reports to one replica and get its endpoints from another. It is never on disk.
	linkBucket = "unreachable"
)

// link is the way from one proxy to one member.
type link struct {
	Proxy snapshot.ProxyID `json:"proxy"`
	Suspect
}

// linkState is a run of failures to connect.
type linkState struct {
	failures int
	// avoidUntil is zero until there are enough of them. The run ends at forgetAt.
	avoidUntil, forgetAt time.Time
	// sharedAt is when the replicas last told each other of it, or zero.
	sharedAt time.Time
}

// links decides which members each proxy avoids because it cannot connect to them.
// No request can cause such a failure, so it needs no probe, but it counts for that proxy alone.
type links struct {
	failing map[link]linkState
	// avoided holds the links that proxies were last told to avoid.
	avoided map[link]bool
}

// record counts failures to connect, and reports whether a proxy should start to avoid the member.
func (ls *links) record(l link, failures int, pool *topology.Pool, now time.Time) bool {
	state, known := ls.failing[l]
	if !known && len(ls.failing) >= maxSuspects || !avoidable(pool, l.Address) {
		return false
	}
	if !now.Before(state.forgetAt) {
		state = linkState{sharedAt: state.sharedAt}
	}
	wasAvoided := now.Before(state.avoidUntil)
	state.failures += failures
	state.forgetAt = now.Add(pool.Config.Timeouts.Connect + failureGap)
	if state.failures >= pool.Config.Exclusion {
		state.avoidUntil = now.Add(avoidFor)
		state.forgetAt = state.forgetAt.Add(avoidFor) // so that one more failure renews it
	}
	ls.failing[l] = state
	return !wasAvoided && now.Before(state.avoidUntil)
}

// avoidable reports whether proxies have a member at an address, and take it for healthy.
// Once the whole fleet has a member out, its return is for the probes to decide.
func avoidable(pool *topology.Pool, address netip.AddrPort) bool {
	if pool == nil || pool.Config.Exclusion == 0 {
		return false
	}
	return slices.ContainsFunc(pool.Members, func(m topology.Member) bool {
		listed := pool.Seated(m.Name) || m.State == topology.Standby
		return m.Address == address && listed && m.Health.State != health.Down
	})
}

// mostAvoided is a third of a pool's members, or one of two, and never the only one.
func mostAvoided(pool *topology.Pool) int { return (len(pool.Serving) + len(pool.Reserve) + 1) / 3 }

// expire ends the runs that are over, and returns those of them that replicas shared.
func (ls *links) expire(t *topology.Topology, now time.Time) (shared []link) {
	for l, state := range ls.failing {
		if now.Before(state.forgetAt) && avoidable(t.Pools[l.Pool], l.Address) {
			continue
		}
		delete(ls.failing, l)
		if !state.sharedAt.IsZero() {
			shared = append(shared, l)
		}
	}
	return shared
}

// update returns what each proxy is to avoid, the links that are new among those, and
// whether anything differs from the last call. Call expire first.
func (ls *links) update(t *topology.Topology, now time.Time) (all snapshot.Unreachable, added []link, changed bool) {
	var kept, fresh []link
	for l, state := range ls.failing {
		switch {
		case !now.Before(state.avoidUntil):
		case ls.avoided[l]:
			kept = append(kept, l)
		default:
			fresh = append(fresh, l)
		}
	}
	all = snapshot.Unreachable{}
	avoided := map[link]bool{}
	for _, l := range append(kept, fresh...) { // in this order, so that the limit does not swap them
		if len(all[l.Proxy][l.Pool]) >= mostAvoided(t.Pools[l.Pool]) {
			continue
		}
		if all[l.Proxy] == nil {
			all[l.Proxy] = map[string][]netip.AddrPort{}
		}
		all[l.Proxy][l.Pool] = append(all[l.Proxy][l.Pool], l.Address)
		avoided[l] = true
		if !ls.avoided[l] {
			added = append(added, l)
		}
	}
	changed = !maps.Equal(avoided, ls.avoided)
	ls.avoided = avoided
	return all, added, changed
}

// unreachable returns what each proxy is to avoid, and whether that has changed.
func (l *Loop) unreachable(now time.Time) (snapshot.Unreachable, bool) {
	if l.live == nil {
		return nil, false
	}
	for _, ended := range l.links.expire(l.live.topology, now) {
		l.tell(store.Put[time.Time](linkBucket, ended, nil))
	}
	all, added, changed := l.links.update(l.live.topology, now)
	for _, link := range added {
		l.log.Warn("proxy cannot connect to a member, and avoids it",
			"proxy", link.Proxy.Node, "pool", link.Pool, "address", link.Address.String())
	}
	return all, changed
}

// shareLink tells the other replicas of a link that is to be avoided, often enough that it stays so.
func (l *Loop) shareLink(failed link, now time.Time) {
	state := l.links.failing[failed]
	if !now.Before(state.avoidUntil) || now.Sub(state.sharedAt) < avoidFor/2 {
		return
	}
	state.sharedAt = now
	l.links.failing[failed] = state
	l.tell(store.Put(linkBucket, failed, &now))
}

// hearLink takes in a change, if it is one that shareLink made on some replica.
func (l *Loop) hearLink(c store.Change, now time.Time) {
	if c.Bucket != linkBucket {
		return
	}
	failed, at, err := store.Decode[link, time.Time](c)
	if err != nil || at == nil {
		return
	}
	if l.live != nil && l.live.topology.Pools[failed.Pool] != nil {
		pool := l.live.topology.Pools[failed.Pool]
		l.links.record(failed, pool.Config.Exclusion, pool, now)
	}
	state, known := l.links.failing[failed]
	if !known { // it may be left over from a replica that has gone
		l.tell(store.Put[time.Time](linkBucket, failed, nil))
		return
	}
	state.sharedAt = now
	l.links.failing[failed] = state
}
