package control

import (
	"time"

	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// receiveVote notes a peer's vote. It can bear on every target at the same address,
// since a replica with another file votes by its own checks.
func (r *replicated) receiveVote(c store.Change) {
	key, vote, err := store.Decode[quorum.VoteKey, health.Verdict](c)
	if err != nil || !r.isPeer(key.Replica) {
		return
	}
	r.peers.SetVote(key, vote)
	r.evidence.health.checker.markChanged(key.Target)
	for _, g := range r.generations.all() {
		for _, id := range g.targetsByAddress[key.Target.Address] {
			r.evidence.health.checker.markChanged(id)
		}
	}
}

// recountAll has the next vote cover every target, for when the voters have changed.
func (r *replicated) recountAll() {
	for _, g := range r.generations.all() {
		for id := range g.poolsByTarget {
			r.evidence.health.checker.markChanged(id)
		}
	}
}

func (r *replicated) vote(now time.Time) {
	r.settle(now)
	changed := r.evidence.health.takeChangedTargets()
	if !r.peers.Phase().Connected() {
		return
	}
	for id := range changed {
		target, tracked := r.evidence.health.checker.tracker.Target(id)
		if !tracked {
			r.dropTarget(id)
			continue
		}
		if target.Advisory {
			continue
		}
		r.sendVote(id, r.ownVote(target))
		r.evidence.health.probeIfPeersExclude(target, now)
		if r.peers.Phase().FollowsPeers() {
			r.recordMajority(target)
		}
	}
}

// ownVote returns nil while there is no result, and for a passive target that is up:
// for those, silence means up.
func (r *replicated) ownVote(t health.Target) *health.Verdict {
	own := r.evidence.health.checker.tracker.Own(t)
	if own.State == health.Down || own.State == health.Up && !t.Passive() {
		return &own
	}
	return nil
}

// sendVote shares a vote, or with nil withdraws it. A change of reason alone is not
// shared, so steady replicas write nothing.
func (r *replicated) sendVote(id health.ID, vote *health.Verdict) {
	var state health.State
	if vote != nil {
		state = vote.State
	}
	if state == r.votesSent[id] {
		return
	}
	if vote == nil {
		delete(r.votesSent, id)
	} else {
		r.votesSent[id] = state
	}
	r.saved.Broadcast(store.Put(OpinionBucket, quorum.VoteKey{Replica: r.shared.Name(), Target: id}, vote))
}

// dropTarget withdraws our vote on a target that we have stopped checking, and the
// shared verdict too once no replica votes on it.
func (r *replicated) dropTarget(id health.ID) {
	r.sendVote(id, nil)
	if r.generations.live != nil && !r.peers.HasVotesOn(id) {
		r.saved.Verdicts.DeleteShared(id)
	}
}

// recordMajority stores a majority for down, so that a later tie keeps that verdict.
func (r *replicated) recordMajority(t health.Target) {
	poll := r.evidence.health.poll(t)
	verdict, decided := poll.Result()
	if !decided {
		return
	}
	if verdict.State == health.Up {
		r.saved.Verdicts.DeleteShared(t.ID)
	} else if poll.LastDown == nil {
		r.saved.Verdicts.SetShared(t.ID, verdict)
	}
}

func (r *replicated) opinions() Opinions {
	all := Opinions{}
	live := r.generations.live
	if live == nil {
		return all
	}
	for name, pool := range live.topology.Pools {
		for _, m := range pool.Members {
			if !m.Address.IsValid() {
				continue
			}
			targets := live.checks[name].At(m.Location)
			opinions := r.peers.Opinions(targets, live.hash)
			opinions[r.shared.Name()] = r.evidence.health.checker.tracker.Verdict(targets)
			all[topology.Ref{Pool: name, Member: m.Name}] = opinions
		}
	}
	return all
}
