package control

import (
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/control/persist"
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

// link is the network path from one proxy to one member.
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

	saved *persist.State
	log   *slog.Logger
}

func newLinks(saved *persist.State, log *slog.Logger) *links {
	return &links{failing: map[link]linkState{}, saved: saved, log: log}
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
		listed := pool.IsServing(m.Name) || m.State == topology.Standby
		return m.Address == address && listed && (m.Health.State != health.Down || m.KeptIn)
	})
}

// mostAvoided is a third of a pool's members, or one of two, and never the only one.
func mostAvoided(pool *topology.Pool) int { return (len(pool.Serving) + len(pool.Reserve) + 1) / 3 }

// expire ends the runs that are over, on every replica.
func (ls *links) expire(t *topology.Topology, now time.Time) {
	for l, state := range ls.failing {
		if now.Before(state.forgetAt) && avoidable(t.Pools[l.Pool], l.Address) {
			continue
		}
		delete(ls.failing, l)
		if !state.sharedAt.IsZero() {
			ls.saved.Broadcast(store.Put[time.Time](linkBucket, l, nil))
		}
	}
}

// update returns what each proxy is to avoid, and whether that differs from the last call.
func (ls *links) update(t *topology.Topology, now time.Time) (all snapshot.Unreachable, changed bool) {
	ls.expire(t, now)
	all = snapshot.Unreachable{}
	avoided := map[link]bool{}
	for _, l := range ls.toAvoid(now) {
		if len(all[l.Proxy][l.Pool]) >= mostAvoided(t.Pools[l.Pool]) {
			continue
		}
		if all[l.Proxy] == nil {
			all[l.Proxy] = map[string][]netip.AddrPort{}
		}
		all[l.Proxy][l.Pool] = append(all[l.Proxy][l.Pool], l.Address)
		avoided[l] = true
		if !ls.avoided[l] {
			ls.log.Warn("proxy cannot connect to a member, and avoids it",
				"proxy", l.Proxy.Node, "pool", l.Pool, "address", l.Address.String())
		}
	}
	changed = !maps.Equal(avoided, ls.avoided)
	ls.avoided = avoided
	return all, changed
}

// toAvoid lists the links that have failed often enough. Those already avoided come
// first, so that the limit for a pool does not swap them for others.
func (ls *links) toAvoid(now time.Time) []link {
	var kept, added []link
	for l, state := range ls.failing {
		if !now.Before(state.avoidUntil) {
			continue
		}
		if ls.avoided[l] {
			kept = append(kept, l)
		} else {
			added = append(added, l)
		}
	}
	return append(kept, added...)
}

// share tells the other replicas of a link that is to be avoided, often enough that it stays so.
func (ls *links) share(l link, now time.Time) {
	state := ls.failing[l]
	if !now.Before(state.avoidUntil) || now.Sub(state.sharedAt) < avoidFor/2 {
		return
	}
	state.sharedAt = now
	ls.failing[l] = state
	ls.saved.Broadcast(store.Put(linkBucket, l, &now))
}

// receive takes in a change that share made on some replica. live may be nil.
func (ls *links) receive(c store.Change, live *generation, now time.Time) {
	l, failedAt, err := store.Decode[link, time.Time](c)
	if err != nil || failedAt == nil {
		return
	}
	if live != nil && live.topology.Pools[l.Pool] != nil {
		pool := live.topology.Pools[l.Pool]
		ls.record(l, pool.Config.Exclusion, pool, now)
	}
	state, known := ls.failing[l]
	if !known { // it may be left over from a replica that has gone
		ls.saved.Broadcast(store.Put[time.Time](linkBucket, l, nil))
		return
	}
	state.sharedAt = now
	ls.failing[l] = state
}
