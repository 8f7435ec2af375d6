package control

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

// healthJudge owns the verdicts on the members' health: our own, and with replicas the majority's.
type healthJudge struct {
	generations *generations
	checker     *checker
	// peers and majorities are written by the replication alone.
	peers      *quorum.Peers
	majorities *persist.Table[health.ID, health.Verdict]
	observer   Observer
}

func (j *healthJudge) addFacts(facts *topology.Facts, g *generation) {
	facts.Verdict = func(pool *config.Pool, location health.Location) health.Verdict {
		return health.Combine(g.checks[pool.Name].At(location), j.verdict)
	}
	facts.MissedProbe = func(pool *config.Pool, location health.Location) bool {
		return slices.ContainsFunc(g.checks[pool.Name].At(location), j.checker.tracker.Missed)
	}
	facts.LacksHandoff = func(pool *config.Pool, location health.Location) bool {
		return j.answersWrongly(g.handoffChecks[pool.Name].Present.At(location))
	}
	facts.OutdatedHandoff = func(pool *config.Pool, location health.Location) bool {
		return j.answersWrongly(g.handoffChecks[pool.Name].Current.At(location))
	}
}

// track checks the targets of every generation, and no others.
func (j *healthJudge) track(predecessors map[health.ID]health.ID, now time.Time) {
	var targets []health.Target
	for _, g := range j.generations.all() {
		targets = append(targets, g.targets...)
	}
	j.checker.track(targets, predecessors, now)
}

// recordFailedTries has suspects probed once they have failed often enough. It changes no verdict.
func (j *healthJudge) recordFailedTries(tries map[Suspect]int, live *generation, now time.Time) {
	for suspect, n := range tries {
		id, known := live.passiveTargets[suspect]
		if known && !isDrained(live.topology, suspect) {
			j.checker.countFailures(id, n, now)
		}
	}
}

// verdict returns the replicas' verdict on a target, or our own where theirs does not apply.
func (j *healthJudge) verdict(t health.Target) health.Verdict {
	if !j.peers.Phase().FollowsPeers() {
		return j.checker.tracker.Own(t)
	}
	verdict, _ := j.poll(t).Result()
	return verdict
}

func (j *healthJudge) poll(t health.Target) quorum.Poll {
	hasTarget := func(hash string) bool { return j.generations.fileHas(hash, t.ID) }
	poll := j.peers.Poll(t, j.checker.tracker.Own(t), hasTarget)
	if verdict, down := j.majorities.Rows[t.ID]; down {
		poll.LastDown = &verdict
	}
	return poll
}

// takeChangedTargets returns the targets whose verdict may have changed since the
// last call, and marks their pools stale.
func (j *healthJudge) takeChangedTargets() map[health.ID]bool {
	changed := j.checker.takeChanged()
	for _, g := range j.generations.all() {
		for id := range changed {
			g.markStale(g.poolsByTarget[id]...)
		}
	}
	return changed
}

// recordProbes counts results, and reports whether any verdict changed.
func (j *healthJudge) recordProbes(results []health.Result) (changed bool) {
	for _, r := range results {
		if !j.checker.prober.Current(r) {
			continue
		}
		target, _ := j.checker.tracker.Target(r.Target)
		if !target.Advisory {
			j.observer.Probed(target, r, j.generations.poolsOf(r.Target))
		}
		if j.drainedSinceSuspected(target) {
			j.checker.clearFailures(r.Target, r.At)
			continue
		}
		if j.checker.record(r) {
			changed = true
		}
		j.probeIfPeersExclude(target, r.At)
	}
	return changed
}

// probeIfPeersExclude has a member probed that another replica has excluded. Our own
// proxies may not be using it, and would then report no failure.
func (j *healthJudge) probeIfPeersExclude(t health.Target, now time.Time) {
	if t.Passive() && j.peers.HasVotesOn(t.ID) {
		j.checker.countFailures(t.ID, t.Exclusion, now)
	}
}

// reset starts afresh every target of some pools.
func (j *healthJudge) reset(pools []string, now time.Time) {
	if len(pools) == 0 {
		return
	}
	isReset := map[string]bool{}
	for _, pool := range pools {
		isReset[pool] = true
	}
	var ids []health.ID
	for _, g := range j.generations.all() {
		for id, users := range g.poolsByTarget {
			if slices.ContainsFunc(users, func(pool string) bool { return isReset[pool] }) {
				ids = append(ids, id)
			}
		}
	}
	j.generations.markStale(pools...)
	j.checker.reset(ids, now)
}

// drainedSinceSuspected reports whether a probe could exclude a member that every
// pool has drained since the probe fell due.
func (j *healthJudge) drainedSinceSuspected(target health.Target) bool {
	live := j.generations.live
	if live == nil || !target.Passive() || j.checker.tracker.Own(target).State != health.Up {
		return false
	}
	for _, pool := range j.generations.poolsOf(target.ID) {
		if !isDrained(live.topology, Suspect{pool, target.ID.Address}) {
			return false
		}
	}
	return true
}

// isDrained reports whether the member at a suspect's address is drained. Stopping
// such a member fails the requests that it still has, which is no fault.
func isDrained(t *topology.Topology, s Suspect) bool {
	pool := t.Pools[s.Pool]
	if pool == nil {
		return false
	}
	for _, m := range pool.Members {
		if m.Address == s.Address {
			return m.State == topology.Drained
		}
	}
	return false
}

// answersWrongly reports whether a cache has answered some advisory check, and has failed it.
func (j *healthJudge) answersWrongly(targets []health.Target) bool {
	return slices.ContainsFunc(targets, func(t health.Target) bool {
		verdict := j.checker.tracker.Own(t)
		return verdict.State == health.Down && !verdict.Unanswered
	})
}
