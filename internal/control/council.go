package control

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// The buckets in which each replica speaks for itself, for as long as it lives.
const (
	// OpinionBucket maps an opinionKey to a health.Verdict.
	OpinionBucket = "opinions"
	// FileBucket maps a replica's name to the hash of the file that it serves.
	FileBucket = "files"
)

// gathering is how long after joining a replica assumes that others are still to
// come, so that the first one back after an outage is no majority.
const gathering = 5 * time.Second

// ErrAlone is the answer to an order that the other replicas could not be given.
var ErrAlone = errors.New("this replica is alone, as it cannot reach etcd, and takes no drains, resets or purges; use another replica, or try again later")

// Peers is the state that replicas share. What they write comes in by Join and Absorb.
type Peers interface {
	// Name is this replica's.
	Name() string
	// Apply stores changes, and returns once the loop has absorbed them.
	Apply(changes ...store.Change) error
	// Tell stores changes soon and in order, unless this replica is alone. It never blocks.
	Tell(changes ...store.Change)
	// Tried is closed once the first attempt to join is over.
	Tried() <-chan struct{}
}

type opinionKey struct {
	Replica string    `json:"replica"`
	Target  health.ID `json:"target"`
}

// council is what the other replicas say. It is empty while this one is alone, and always without Peers.
type council struct {
	joined bool
	// gathered is when the others have had their time to join. It is zero from then on.
	gathered time.Time
	files    map[string]string
	opinions map[health.ID]map[string]health.Verdict
	// told holds the opinions of our own that they have.
	told map[health.ID]health.State
}

func (l *Loop) tell(changes ...store.Change) {
	if l.council.joined {
		l.peers.Tell(changes...)
	}
}

// Join takes up all the shared state, and has this replica speak its part. With
// keep, orders that only this replica has stay in force: they are on their way in.
func (l *Loop) Join(ctx context.Context, rows []store.Change, keep bool) error {
	return l.do(ctx, func(now time.Time) {
		l.council = council{true, now.Add(gathering), map[string]string{}, map[health.ID]map[string]health.Verdict{}, map[health.ID]health.State{}}
		shared := map[[2]string]bool{}
		for _, c := range rows {
			shared[[2]string{c.Bucket, c.Key}] = true
		}
		lacking := func(ours ...[]store.Change) []store.Change {
			return slices.DeleteFunc(slices.Concat(ours...), func(c store.Change) bool { return shared[[2]string{c.Bucket, c.Key}] })
		}
		m := l.memory
		l.tell(lacking(m.names.all(), m.ramps.all())...)
		for _, c := range lacking(m.drains.all(), m.resets.all(), m.holds.all(), m.verdicts.all()) {
			if !keep {
				rows = append(rows, store.Change{Bucket: c.Bucket, Key: c.Key})
			} else if c.Bucket != topology.HoldBucket { // holds go in with their debts
				l.tell(c)
			}
		}
		l.absorb(rows, now)
		l.recount()
		l.deliberate(now)
		l.tellFile()
	})
}

// Leave has this replica go by its own probes and the last shared state.
func (l *Loop) Leave(ctx context.Context) error {
	return l.do(ctx, func(time.Time) {
		l.council = council{}
		l.recount()
	})
}

// tellFile follows our opinions, since from then on the others count on them.
func (l *Loop) tellFile() {
	if l.council.joined && l.live != nil {
		l.tell(store.Put(FileBucket, l.peers.Name(), &l.live.hash))
	}
}

// unanimous reports whether every replica serves the file that this one does.
func (l *Loop) unanimous() bool {
	differs := func(hash string) bool { return hash != l.live.hash }
	return l.peers == nil || l.council.joined && l.council.gathered.IsZero() && !slices.ContainsFunc(slices.Collect(maps.Values(l.council.files)), differs)
}

// hear takes in what another replica says for itself, and reports whether the voters changed.
func (l *Loop) hear(c store.Change) (recount bool) {
	switch {
	case !l.council.joined:
	case c.Bucket == FileBucket:
		name, hash, err := store.Decode[string, string](c)
		if err != nil || name == l.peers.Name() {
			return false
		}
		if delete(l.council.files, name); hash != nil {
			l.council.files[name] = *hash
		}
		return true
	case c.Bucket == OpinionBucket:
		key, verdict, err := store.Decode[opinionKey, health.Verdict](c)
		if err != nil || key.Replica == l.peers.Name() {
			return false
		}
		if l.council.opinions[key.Target] == nil {
			l.council.opinions[key.Target] = map[string]health.Verdict{}
		}
		if delete(l.council.opinions[key.Target], key.Replica); verdict != nil {
			l.council.opinions[key.Target][key.Replica] = *verdict
		} else if len(l.council.opinions[key.Target]) == 0 {
			delete(l.council.opinions, key.Target)
		}
		l.doubted[key.Target] = true
	}
	return false
}

func (l *Loop) poll(t health.Target, own health.Verdict) health.Poll {
	p, opinions := health.Poll{Own: own, Passive: t.Passive()}, l.council.opinions[t.ID]
	for _, name := range slices.Sorted(maps.Keys(opinions)) {
		p.Others = append(p.Others, opinions[name])
	}
	p.Voters = 1 + len(opinions)
	for name, hash := range l.council.files {
		// One with another file may not know the member, and is not waited for.
		expected := p.Passive || slices.ContainsFunc(l.editions(), func(ed *edition) bool { return ed.hash == hash && ed.users[t.ID] != nil })
		if _, spoke := opinions[name]; expected && !spoke {
			p.Voters++
		}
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
	if l.council.joined {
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
	if c := &l.council; !c.gathered.IsZero() && !now.Before(c.gathered) {
		c.gathered = time.Time{}
		l.recount()
	}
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
		if l.live != nil && l.council.opinions[id] == nil {
			l.memory.verdicts.withdraw(id)
		}
		return
	}

	l.second(target, now)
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
	if t.Passive() && l.council.opinions[t.ID] != nil {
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
			if verdict, spoke := l.council.opinions[t.ID][replica]; spoke {
				return verdict
			}
			return health.Verdict{State: health.Checking, Reason: "no result"}
		})
	}
	return opinions
}
