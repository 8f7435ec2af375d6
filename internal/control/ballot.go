package control

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// on returns what the other replicas say of a target.
func (c *council) on(id health.ID) map[string]health.Verdict {
	opinions := map[string]health.Verdict{}
	for key, verdict := range c.opinions[id.Address] {
		if key.Target == id {
			opinions[key.Replica] = verdict
		}
	}
	return opinions
}

// about returns the worst that one of them says of an address by any check, if it says anything.
func (c *council) about(replica string, address netip.AddrPort) (health.Verdict, bool) {
	var said []health.Verdict
	for key, verdict := range c.opinions[address] {
		if key.Replica == replica {
			said = append(said, verdict)
		}
	}
	slices.SortFunc(said, func(a, b health.Verdict) int { return strings.Compare(a.Reason, b.Reason) })
	return health.Worst(said...), len(said) > 0
}

func (l *Loop) poll(t health.Target, own health.Verdict) health.Poll {
	p, opinions := health.Poll{Own: own, Passive: t.Passive(), Voters: 1}, l.council.on(t.ID)
	for name, hash := range l.council.files {
		if _, spoke := opinions[name]; spoke {
			continue
		}
		// One with another file votes by its own checks, or not at all if it lacks the member.
		if p.Passive || slices.ContainsFunc(l.editions(), func(ed *edition) bool { return ed.hash == hash && ed.users[t.ID] != nil }) {
			p.Voters++
		} else if verdict, spoke := l.council.about(name, t.ID.Address); spoke {
			opinions[name] = verdict
		}
	}
	for _, name := range slices.Sorted(maps.Keys(opinions)) {
		p.Others, p.Voters = append(p.Others, opinions[name]), p.Voters+1
	}
	if !l.council.gathered.IsZero() {
		p.Voters = max(p.Voters, 2)
	}
	if standing, down := l.memory.verdicts.rows[t.ID]; down {
		p.Standing = &standing
	}
	return p
}

// agree returns the fleet's verdict on a target.
func (l *Loop) agree(t health.Target) health.Verdict {
	own := l.checker.ledger.Own(t)
	if l.council.joined && l.council.putOff == nil {
		own, _ = l.poll(t, own).Result()
	}
	return own
}

// recount has every target looked at again, as the voters have changed.
func (l *Loop) recount() {
	for _, ed := range l.editions() {
		for id := range ed.users {
			l.doubted[id] = true
		}
	}
}

// deliberate goes over the targets of which some opinion may have changed.
func (l *Loop) deliberate(now time.Time) {
	l.gather(now)
	for id := range l.doubted {
		for _, ed := range l.editions() {
			ed.touch(ed.users[id]...)
		}
		if l.council.joined {
			l.opine(id, now)
		}
	}
	clear(l.doubted)
}

// opine tells the others of a change in our opinion, and notes what a majority has decided.
func (l *Loop) opine(id health.ID, now time.Time) {
	target, tracked := l.checker.ledger.Target(id)
	own, opinion := l.checker.ledger.Own(target), (*health.Verdict)(nil)
	if tracked && (own.State == health.Down || own.State == health.Up && !target.Passive()) {
		opinion = &own
	} else {
		own.State = ""
	}
	if own.State != l.council.told[id] {
		if l.council.told[id] = own.State; opinion == nil {
			delete(l.council.told, id)
		}
		l.tell(store.Put(OpinionBucket, opinionKey{l.peers.Name(), id}, opinion))
	}
	if !tracked {
		if l.live != nil && len(l.council.on(id)) == 0 {
			l.memory.verdicts.withdraw(id)
		}
		return
	}

	if l.second(target, now); l.council.putOff != nil {
		return
	}
	verdict, decided := l.poll(target, l.checker.ledger.Own(target)).Result()
	if _, standing := l.memory.verdicts.rows[id]; decided && verdict.State == health.Up {
		l.memory.verdicts.withdraw(id)
	} else if decided && !standing {
		l.memory.verdicts.share(id, verdict)
	}
}

// second has a member probed that another replica has excluded, since our own
// proxies may not be using it.
func (l *Loop) second(t health.Target, now time.Time) {
	if t.Passive() && len(l.council.on(t.ID)) > 0 {
		l.checker.suspect(t.ID, t.Exclusion, now)
	}
}

// Opinions returns what each replica says of each member, or nothing while there is no other.
func (l *Loop) Opinions(ctx context.Context) (all map[topology.Ref]map[string]health.Verdict, err error) {
	if l.peers == nil {
		return nil, nil
	}
	all = map[topology.Ref]map[string]health.Verdict{}
	return all, l.do(ctx, func(time.Time) {
		if l.live == nil {
			return
		}
		for name, pool := range l.live.topology.Pools {
			for _, m := range pool.Members {
				if m.Address.IsValid() {
					all[topology.Ref{Pool: name, Member: m.Name}] = l.opinionsOf(l.live.plans[name].At(m.Place))
				}
			}
		}
	})
}

func (l *Loop) opinionsOf(targets []health.Target) map[string]health.Verdict {
	opinions := map[string]health.Verdict{l.peers.Name(): l.checker.ledger.Verdict(targets)}
	for replica := range l.council.files {
		opinions[replica] = health.Combine(targets, func(t health.Target) health.Verdict {
			if verdict, spoke := l.council.opinions[t.ID.Address][opinionKey{replica, t.ID}]; spoke {
				return verdict
			} else if verdict, spoke := l.council.about(replica, t.ID.Address); spoke && !t.Passive() && l.council.files[replica] != l.live.hash {
				return verdict
			}
			return health.Verdict{State: health.Checking, Reason: "no result"}
		})
	}
	return opinions
}
