package control

import (
	"log/slog"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/persist"
	"ringkeeper/internal/quorum"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

// evidence gathers all that is known of the members, and marks stale the pools that
// each new piece affects.
type evidence struct {
	generations *generations
	saved       *persist.State
	// peers is written by the replication alone.
	peers *quorum.Peers

	checker    *checker
	discoverer *discoverer
	busy       busyDetector
	links      *links
	spreader   spreader
	outliers   *outliers

	// traffic is the latest summary.
	traffic *traffic.Summary
	// lastFailure has the time of the latest failed try that was reported here, if that is recent.
	lastFailure map[Suspect]time.Time

	observer Observer
	log      *slog.Logger
}

func newEvidence(o Options, replicaName string, saved *persist.State, gs *generations) *evidence {
	peers := &quorum.Peers{}
	return &evidence{
		generations: gs,
		saved:       saved,
		peers:       peers,
		checker:     newChecker(o.Probe, &saved.Tallies),
		discoverer:  newDiscoverer(o.Discovery, &saved.Names, peers, replicaName),
		busy:        newBusyDetector(o.Load),
		links:       newLinks(saved, o.Log),
		spreader:    spreader{spread: &saved.Spread, lastWarm: map[topology.HotURL]time.Time{}},
		outliers:    &outliers{evictions: &saved.Evictions, log: o.Log},
		traffic:     &traffic.Summary{},
		lastFailure: map[Suspect]time.Time{},
		observer:    o.Observer,
		log:         o.Log,
	}
}

// close stops all probes and watches, and waits for them to end.
func (e *evidence) close() {
	e.discoverer.close()
	e.checker.prober.Close()
}

// facts returns what is known of a generation's members.
func (e *evidence) facts(g *generation) topology.Facts {
	return topology.Facts{
		Verdict: func(pool *config.Pool, location health.Location) health.Verdict {
			return health.Combine(g.checks[pool.Name].At(location), e.verdict)
		},
		Names:     e.saved.Names.Rows,
		Drains:    e.saved.Drains.Rows,
		Holds:     e.saved.Holds.Rows,
		Ramps:     e.saved.Ramps.Rows,
		Resets:    e.saved.Resets.Rows,
		Busy:      e.busy.since,
		Spread:    e.saved.Spread.Rows,
		Evictions: e.saved.Evictions.Rows,
		Contact:   e.contact,
		Changes:   e.saved.Changes.Rows,
		Divisions: e.saved.Divisions.Rows,
		LacksHandoff: func(pool *config.Pool, location health.Location) bool {
			return e.lacksHandoff(g, pool, location)
		},
		MissedProbe: func(pool *config.Pool, location health.Location) bool {
			return slices.ContainsFunc(g.checks[pool.Name].At(location), e.checker.tracker.Missed)
		},
	}
}

// verdict returns the replicas' verdict on a target, or our own where theirs does not apply.
func (e *evidence) verdict(t health.Target) health.Verdict {
	if !e.peers.Phase().FollowsPeers() {
		return e.checker.tracker.Own(t)
	}
	verdict, _ := e.poll(t).Result()
	return verdict
}

func (e *evidence) poll(t health.Target) quorum.Poll {
	hasTarget := func(hash string) bool { return e.generations.fileHas(hash, t.ID) }
	poll := e.peers.Poll(t, e.checker.tracker.Own(t), hasTarget)
	if verdict, down := e.saved.Verdicts.Rows[t.ID]; down {
		poll.LastDown = &verdict
	}
	return poll
}

// include starts to discover and check the members of a newly staged generation.
func (e *evidence) include(g *generation, now time.Time) {
	e.discoverer.watch(g.poolsByQuery)
	for pool := range g.config.Pools {
		g.locate(pool, e.facts(g), nil)
	}
	g.reindex(e.saved.Changes.Rows)
	e.track(nil, now)
}

// track checks the targets and watches the queries of every generation, and no others.
func (e *evidence) track(predecessors map[health.ID]health.ID, now time.Time) {
	var targets []health.Target
	for _, g := range e.generations.all() {
		targets = append(targets, g.targets...)
	}
	e.checker.track(targets, predecessors, now)
	e.discoverer.retain(e.generations.need)
}

// takeChangedTargets returns the targets whose verdict may have changed since the
// last call, and marks their pools stale.
func (e *evidence) takeChangedTargets() map[health.ID]bool {
	changed := e.checker.takeChanged()
	for _, g := range e.generations.all() {
		for id := range changed {
			g.markStale(g.poolsByTarget[id]...)
		}
	}
	return changed
}

// recordProbes counts results, and reports whether any verdict changed.
func (e *evidence) recordProbes(results []health.Result) (changed bool) {
	for _, r := range results {
		if !e.checker.prober.Current(r) {
			continue
		}
		target, _ := e.checker.tracker.Target(r.Target)
		if !target.Advisory {
			e.observer.Probed(target, r, e.generations.poolsOf(r.Target))
		}
		if e.drainedSinceSuspected(target) {
			e.checker.clearFailures(r.Target, r.At)
			continue
		}
		if e.checker.record(r) {
			changed = true
		}
		e.probeIfPeersExclude(target, r.At)
	}
	return changed
}

// probeIfPeersExclude has a member probed that another replica has excluded. Our own
// proxies may not be using it, and would then report no failure.
func (e *evidence) probeIfPeersExclude(t health.Target, now time.Time) {
	if t.Passive() && e.peers.HasVotesOn(t.ID) {
		e.checker.countFailures(t.ID, t.Exclusion, now)
	}
}

// recordUpdates takes in discovered addresses, and reports whether any changed.
func (e *evidence) recordUpdates(updates []discovery.Update, now time.Time) bool {
	var changed []discovery.Query
	for _, u := range updates {
		if e.discoverer.record(u) {
			changed = append(changed, u.Query)
			e.observer.Resolved(u)
		}
	}
	e.followAddresses(changed, now)
	return len(changed) > 0
}

// followAddresses updates the generations and the probes after some queries' addresses have changed.
func (e *evidence) followAddresses(queries []discovery.Query, now time.Time) {
	if len(queries) == 0 {
		return
	}
	predecessors := map[health.ID]health.ID{}
	for _, g := range e.generations.all() {
		pools := map[string]bool{}
		for _, q := range queries {
			for _, pool := range g.poolsByQuery[q] {
				pools[pool] = true
			}
		}
		for pool := range pools {
			g.locate(pool, e.facts(g), predecessors)
		}
		g.reindex(e.saved.Changes.Rows)
	}
	e.track(predecessors, now)
}

// apply gives effect to stored changes: commands, purge holds, and what other replicas share.
func (e *evidence) apply(changes []store.Change, now time.Time) {
	var queries []discovery.Query
	var resetPools, handoffPools []string
	for _, c := range changes {
		if q, changed := e.discoverer.apply(c, now); changed {
			queries = append(queries, q)
		}
		if ref, changed := e.saved.Ramps.Apply(c); changed {
			e.generations.markStale(ref.Pool)
		}
		if url, changed := e.saved.Spread.Apply(c); changed {
			e.generations.markStale(url.Pool)
		}
		if ref, changed := e.saved.Evictions.Apply(c); changed {
			e.generations.markStale(ref.Pool)
		}
		if holder, changed := e.saved.Changes.Apply(c); changed {
			e.generations.markStale(holder.Pool)
			handoffPools = append(handoffPools, holder.Pool)
		}
		if key, changed := e.saved.Divisions.Apply(c); changed {
			e.generations.markStale(key.Pool)
		}
		if id, changed := e.saved.Verdicts.Apply(c); changed {
			e.generations.markStale(e.generations.poolsOf(id)...)
		}
		if ref, changed := e.saved.Drains.Apply(c); changed {
			e.generations.markStale(ref.Pool)
		}
		if ref, changed := e.saved.Holds.Apply(c); changed && ref.IsPause() {
			e.generations.markStale(ref.Pool)
		} else if changed {
			for _, g := range e.generations.all() {
				g.markStale(g.purgePools...) // a hold follows its address into any of them
			}
		}
		if pool, changed := e.saved.Resets.Apply(c); changed && c.Value != nil {
			resetPools = append(resetPools, pool)
			e.log.Info("pool reset", "pool", pool)
		}
	}
	e.followAddresses(queries, now)
	e.followHolders(handoffPools, now)
	e.reset(resetPools, now)
}

// reset starts afresh every target of some pools.
func (e *evidence) reset(pools []string, now time.Time) {
	if len(pools) == 0 {
		return
	}
	isReset := map[string]bool{}
	for _, pool := range pools {
		isReset[pool] = true
	}
	var ids []health.ID
	for _, g := range e.generations.all() {
		for id, users := range g.poolsByTarget {
			if slices.ContainsFunc(users, func(pool string) bool { return isReset[pool] }) {
				ids = append(ids, id)
			}
		}
	}
	e.generations.markStale(pools...)
	e.checker.reset(ids, now)
}

// advance applies what follows from time alone: expired addresses, ramp steps, handoffs that
// end, and readings of the load.
func (e *evidence) advance(now time.Time) {
	e.followAddresses(e.discoverer.expire(now), now)
	live := e.generations.live
	if live == nil {
		return
	}
	for ref, ramp := range e.saved.Ramps.Rows {
		if !now.Before(ramp.Next(live.rampedTo)) {
			live.markStale(ref.Pool)
		}
	}
	live.rampedTo = now
	live.expireHandoffs(now)
	e.generations.markStale(e.busy.update(live.busyPools, live.config, now)...)
}

// addDeadlines adds the times at which the evidence changes with no event.
func (e *evidence) addDeadlines(next *deadline) {
	if live := e.generations.live; live != nil && len(live.busyPools)+len(e.busy.since) > 0 {
		next.consider(next.now.Add(loadInterval))
	}
	if live := e.generations.live; live != nil {
		for _, h := range live.recorded {
			next.consider(h.NextExpiry())
		}
	}
	for _, state := range e.links.failing {
		next.consider(state.avoidUntil)
		next.consider(state.forgetAt)
	}
	for _, at := range e.discoverer.expiries {
		next.consider(at)
	}
	for _, ramp := range e.saved.Ramps.Rows {
		next.consider(ramp.Next(next.now))
	}
	next.consider(e.peers.SettlesAt())
}
