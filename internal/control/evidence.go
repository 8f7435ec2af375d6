package control

import (
	"log/slog"
	"time"

	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// evidence joins the three owners of what is known of the members, and takes to each what concerns it.
type evidence struct {
	generations *generations
	saved       *persist.State
	isReplica   bool

	health     *healthJudge
	discoverer *discoverer
	traffic    *trafficJudge

	observer Observer
	log      *slog.Logger
}

func newEvidence(o Options, replicaName string, saved *persist.State, gs *generations) *evidence {
	peers := &quorum.Peers{}
	return &evidence{
		generations: gs,
		saved:       saved,
		isReplica:   replicaName != "",
		health: &healthJudge{
			generations: gs, checker: newChecker(o.Probe, &saved.Tallies),
			peers: peers, majorities: &saved.Verdicts, observer: o.Observer,
		},
		discoverer: newDiscoverer(o.Discovery, &saved.Names, peers, replicaName),
		traffic:    newTrafficJudge(o, saved, gs),
		observer:   o.Observer,
		log:        o.Log,
	}
}

// close stops all probes and watches, and waits for them to end.
func (e *evidence) close() {
	e.discoverer.close()
	e.health.checker.prober.Close()
}

// facts returns what is known of a generation's members.
func (e *evidence) facts(g *generation) topology.Facts {
	facts := e.saved.Facts()
	e.health.addFacts(&facts, g)
	e.traffic.addFacts(&facts)
	facts.Alone = e.isReplica && !e.health.peers.Phase().Connected()
	return facts
}

// include starts to discover and check the members of a newly staged generation.
func (e *evidence) include(g *generation, now time.Time) {
	e.discoverer.watch(g.poolsByQuery)
	for pool := range g.config.Pools {
		g.locate(pool, e.facts(g), nil)
	}
	g.reindex(e.saved.History.Rows)
	e.track(nil, now)
}

// track checks the targets and watches the queries of every generation, and no others.
func (e *evidence) track(predecessors map[health.ID]health.ID, now time.Time) {
	e.health.track(predecessors, now)
	e.discoverer.retain(e.generations.need)
}

// recordFailures takes in proxies' failed tries, and reports whether some proxy should start to avoid a member.
func (e *evidence) recordFailures(counts failureCounts, now time.Time) bool {
	live := e.generations.live
	if live == nil {
		return false
	}
	e.health.recordFailedTries(counts.tries, live, now)
	return e.traffic.recordFailures(counts, live, now)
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
		g.reindex(e.saved.History.Rows)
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
		effect := e.saved.Apply(c)
		e.generations.markAffected(effect)
		if effect.Probes {
			handoffPools = append(handoffPools, effect.Pool)
		}
		if effect.Reset {
			resetPools = append(resetPools, effect.Pool)
			e.log.Info("pool reset", "pool", effect.Pool)
		}
	}
	e.followAddresses(queries, now)
	e.followOwners(handoffPools, now)
	e.health.reset(resetPools, now)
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
	e.traffic.readLoad(live, now)
}

// addDeadlines adds the times at which the evidence changes with no event.
func (e *evidence) addDeadlines(next *deadline) {
	e.traffic.addDeadlines(next)
	if live := e.generations.live; live != nil {
		for _, h := range live.recorded {
			next.consider(h.NextExpiry())
		}
	}
	for _, at := range e.discoverer.expiries {
		next.consider(at)
	}
	for _, ramp := range e.saved.Ramps.Rows {
		next.consider(ramp.Next(next.now))
	}
	next.consider(e.health.peers.SettlesAt())
}
