package control

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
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
// come, so that the first one back after an outage is no majority. It outlasts the
// leases from before an outage, which etcd renews as it returns.
const gathering = 7 * time.Second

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
	// putOff is nil unless this replica has come back from being alone, and the others have yet
	// to gather. What etcd has may be from before the outage, so until then it keeps to its
	// own verdicts and addresses, and this holds the shared addresses.
	putOff   map[resolve.Query]store.Change
	files    map[string]string
	opinions map[netip.AddrPort]map[opinionKey]health.Verdict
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
		l.council = council{
			joined: true, gathered: now.Add(gathering), files: map[string]string{},
			opinions: map[netip.AddrPort]map[opinionKey]health.Verdict{}, told: map[health.ID]health.State{},
		}
		if l.live != nil {
			l.council.putOff = map[resolve.Query]store.Change{}
		}
		shared := map[[2]string]bool{}
		for _, c := range rows {
			shared[[2]string{c.Bucket, c.Key}] = true
			l.names.reassert(c)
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

// gather ends the wait for the others, once its time is up.
func (l *Loop) gather(now time.Time) {
	c := &l.council
	if c.gathered.IsZero() || now.Before(c.gathered) {
		return
	}
	var addresses []store.Change
	for q, row := range c.putOff {
		_, entry, _ := store.Decode[resolve.Query, resolve.Entry](row) // it has been read before
		if ours, known := l.memory.names.rows[q]; known && l.names.followed[q] != nil && (entry == nil || !l.anothers(*entry)) {
			ours.By = l.peers.Name()
			l.memory.names.share(q, ours)
		} else {
			addresses = append(addresses, row)
		}
	}
	c.gathered, c.putOff = time.Time{}, nil
	l.absorb(addresses, now)
	l.recount()
}

// postpone reports whether a change must wait until the others have gathered, and if so keeps it.
func (l *Loop) postpone(c store.Change) bool {
	if l.council.putOff == nil || c.Bucket != l.memory.names.bucket {
		return false
	}
	if q, _, err := store.Decode[resolve.Query, resolve.Entry](c); err == nil {
		l.council.putOff[q] = c
	}
	return true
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
		address := key.Target.Address
		if l.council.opinions[address] == nil {
			l.council.opinions[address] = map[opinionKey]health.Verdict{}
		}
		if delete(l.council.opinions[address], key); verdict != nil {
			l.council.opinions[address][key] = *verdict
		} else if len(l.council.opinions[address]) == 0 {
			delete(l.council.opinions, address)
		}
		l.doubted[key.Target] = true
		for _, ed := range l.editions() {
			for _, id := range ed.at[address] {
				l.doubted[id] = true
			}
		}
	}
	return false
}
