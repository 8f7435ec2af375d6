package quorum

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/health"
)

// VoteKey identifies one replica's vote on one target. It is a key in etcd.
type VoteKey struct {
	Replica string    `json:"replica"`
	Target  health.ID `json:"target"`
}

// Peers is what a server knows of the other live replicas. The zero Peers is Alone,
// and knows of none. It belongs to one goroutine.
type Peers struct {
	phase     Phase
	settlesAt time.Time
	// files has the hash of the pool file that each replica serves.
	files map[string]string
	votes map[netip.AddrPort]map[VoteKey]health.Verdict
}

// Phase returns the present phase.
func (p *Peers) Phase() Phase { return p.phase }

// SettlesAt returns when Settle will next change the phase, or the zero Time.
func (p *Peers) SettlesAt() time.Time { return p.settlesAt }

// Join starts afresh in the phase Joining, or Rejoining if the server has been serving.
func (p *Peers) Join(serving bool, now time.Time) {
	*p = Peers{
		phase:     Joining,
		settlesAt: now.Add(SettleTime),
		files:     map[string]string{},
		votes:     map[netip.AddrPort]map[VoteKey]health.Verdict{},
	}
	if serving {
		p.phase = Rejoining
	}
}

// Settle moves on to Joined if it is time to, and reports whether it did.
func (p *Peers) Settle(now time.Time) bool {
	if !p.phase.Settling() || now.Before(p.settlesAt) {
		return false
	}
	p.phase = Joined
	p.settlesAt = time.Time{}
	return true
}

// Leave returns to Alone.
func (p *Peers) Leave() { *p = Peers{} }

// SetFile notes the hash of the file that a replica serves. With nil, the replica has gone.
// The phase must be Connected.
func (p *Peers) SetFile(replica string, hash *string) {
	if hash == nil {
		delete(p.files, replica)
		return
	}
	p.files[replica] = *hash
}

// SetVote notes a vote, or with nil withdraws it. The phase must be Connected.
func (p *Peers) SetVote(key VoteKey, vote *health.Verdict) {
	address := key.Target.Address
	if vote == nil {
		delete(p.votes[address], key)
		if len(p.votes[address]) == 0 {
			delete(p.votes, address)
		}
		return
	}
	if p.votes[address] == nil {
		p.votes[address] = map[VoteKey]health.Verdict{}
	}
	p.votes[address][key] = *vote
}

// Live reports whether another replica of this name is serving.
func (p *Peers) Live(replica string) bool {
	_, live := p.files[replica]
	return live
}

// AllServe reports whether every replica is known to serve the file with this hash.
func (p *Peers) AllServe(hash string) bool {
	for _, theirs := range p.files {
		if theirs != hash {
			return false
		}
	}
	return p.phase == Joined
}

// HasVotesOn reports whether any other replica has voted on a target.
func (p *Peers) HasVotesOn(id health.ID) bool { return len(p.votesOn(id)) > 0 }

// votesOn returns the votes on a target, by replica.
func (p *Peers) votesOn(id health.ID) map[string]health.Verdict {
	votes := map[string]health.Verdict{}
	for key, vote := range p.votes[id.Address] {
		if key.Target == id {
			votes[key.Replica] = vote
		}
	}
	return votes
}

// worstVoteAt combines a replica's votes on all the targets at an address, if it has any.
func (p *Peers) worstVoteAt(replica string, address netip.AddrPort) (health.Verdict, bool) {
	var votes []health.Verdict
	for key, vote := range p.votes[address] {
		if key.Replica == replica {
			votes = append(votes, vote)
		}
	}
	slices.SortFunc(votes, func(a, b health.Verdict) int { return strings.Compare(a.Reason, b.Reason) })
	return health.Worst(votes...), len(votes) > 0
}

// Poll gathers the votes on a target. hasTarget reports whether the pool file with
// some hash is known to have the target. A replica with any other file votes by its
// own checks of the address, or not at all if it lacks the member.
func (p *Peers) Poll(t health.Target, own health.Verdict, hasTarget func(hash string) bool) Poll {
	poll := Poll{Own: own, Passive: t.Passive(), Voters: 1}
	votes := p.votesOn(t.ID)
	for replica, hash := range p.files {
		if _, voted := votes[replica]; voted {
			continue
		}
		if t.Passive() || hasTarget(hash) {
			poll.Voters++
		} else if vote, voted := p.worstVoteAt(replica, t.ID.Address); voted {
			votes[replica] = vote
		}
	}
	for _, replica := range slices.Sorted(maps.Keys(votes)) {
		poll.Others = append(poll.Others, votes[replica])
		poll.Voters++
	}
	if p.phase.Settling() {
		poll.Voters = max(poll.Voters, 2)
	}
	return poll
}

// Opinions returns what each other replica says of one member, given the member's
// targets and the hash of the file that they come from.
func (p *Peers) Opinions(targets []health.Target, hash string) map[string]health.Verdict {
	opinions := map[string]health.Verdict{}
	for replica, theirs := range p.files {
		opinions[replica] = health.Combine(targets, func(t health.Target) health.Verdict {
			if vote, voted := p.votes[t.ID.Address][VoteKey{replica, t.ID}]; voted {
				return vote
			}
			if vote, voted := p.worstVoteAt(replica, t.ID.Address); voted && !t.Passive() && theirs != hash {
				return vote
			}
			return health.Verdict{State: health.Checking, Reason: "no result"}
		})
	}
	return opinions
}
