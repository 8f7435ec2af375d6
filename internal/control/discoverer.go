package control

import (
	"context"
	"sync"
	"time"

	"ringkeeper/internal/discovery"
	"ringkeeper/internal/persist"
	"ringkeeper/internal/quorum"
	"ringkeeper/internal/store"
)

// resaveInterval is how often an entry that does not change is saved again. It bounds
// the error in a stale entry's age after a restart.
const resaveInterval = time.Minute

type entryTable = persist.Table[discovery.Query, discovery.Entry]

// discoverer keeps a watch running for each query of the pool file, and its entry up to date.
//
// Results can differ from one replica to the next, so each entry has one replica as its
// owner, and all go by that one's updates.
type discoverer struct {
	provider discovery.Provider
	updates  chan discovery.Update
	entries  *entryTable
	peers    *quorum.Peers
	// replicaName is ours. It is empty on a single server.
	replicaName string

	watches map[discovery.Query]*watch
	// expiries holds the queries of which an address is due to be dropped, and when.
	expiries map[discovery.Query]time.Time
	running  sync.WaitGroup
}

type watch struct {
	stop    context.CancelFunc
	savedAt time.Time
}

func newDiscoverer(provider discovery.Provider, entries *entryTable, peers *quorum.Peers, name string) *discoverer {
	return &discoverer{
		provider:    provider,
		updates:     make(chan discovery.Update, 1024),
		entries:     entries,
		peers:       peers,
		replicaName: name,
		watches:     map[discovery.Query]*watch{},
		expiries:    map[discovery.Query]time.Time{},
	}
}

// watch starts the watches that some queries lack. A query that differs from a known
// one only in its MaxTTL starts with that one's addresses.
func (d *discoverer) watch(queries map[discovery.Query][]string) {
	similar := map[discovery.Query]discovery.Entry{}
	for q, entry := range d.entries.Rows {
		similar[withoutMaxTTL(q)] = entry
	}
	for q := range queries {
		if d.watches[q] != nil {
			continue
		}
		entry, known := d.entries.Rows[q]
		if !known {
			entry, known = similar[withoutMaxTTL(q)]
		}
		if known {
			d.set(q, entry)
		}
		ctx, stop := context.WithCancel(context.Background())
		d.watches[q] = &watch{stop: stop}
		d.running.Go(func() { d.provider.Watch(ctx, q, d.updates) })
	}
}

func withoutMaxTTL(q discovery.Query) discovery.Query {
	q.MaxTTL = 0
	return q
}

// retain stops the watches that are not needed, and deletes their entries unless a peer owns them.
func (d *discoverer) retain(needed func(discovery.Query) bool) {
	for q, w := range d.watches {
		if !needed(q) {
			w.stop()
			delete(d.watches, q)
			delete(d.expiries, q)
		}
	}
	for q, entry := range d.entries.Rows {
		if d.watches[q] == nil && !d.ownedByPeer(entry) {
			d.entries.DeleteShared(q)
		}
	}
}

// close stops all watches, and waits for them to end.
func (d *discoverer) close() {
	for _, w := range d.watches {
		w.stop()
	}
	d.running.Wait()
}

func (d *discoverer) ownedByPeer(entry discovery.Entry) bool { return d.peers.Live(entry.By) }

// record takes in an update of our own, and reports whether more than times changed.
func (d *discoverer) record(u discovery.Update) bool {
	entry := d.entries.Rows[u.Query]
	if d.peers.Phase().FollowsPeers() && d.ownedByPeer(entry) && !entry.ImprovedBy(u) {
		d.refreshTimes(u)
		return false
	}
	return d.recordAsOwner(u)
}

func (d *discoverer) recordAsOwner(u discovery.Update) bool {
	w := d.watches[u.Query]
	if w == nil {
		return false
	}
	before := d.entries.Rows[u.Query]
	after := before.With(u)
	after.By = d.replicaName
	changed := !after.Equivalent(before)
	if changed || u.At.Sub(w.savedAt) >= resaveInterval {
		w.savedAt = u.At
		d.set(u.Query, after)
	} else {
		d.entries.Rows[u.Query] = after
	}
	if changed || after.By != before.By {
		d.entries.SetShared(u.Query, after)
	}
	return changed
}

// refreshTimes takes only the times from an update, for an entry that a peer owns.
func (d *discoverer) refreshTimes(u discovery.Update) {
	entry := d.entries.Rows[u.Query]
	if renewed := entry.With(u); renewed.Equivalent(entry) {
		entry = renewed
	} else if entry.Failure == "" {
		entry.Answered = u.At
	}
	d.entries.Rows[u.Query] = entry
}

// bothOurs reports whether this replica owns a query both here and in a shared entry, which may be nil.
func (d *discoverer) bothOurs(q discovery.Query, shared *discovery.Entry) bool {
	return shared != nil && shared.By == d.replicaName && d.entries.Rows[q].By == d.replicaName
}

// correctShared replaces a shared entry of our own, if it has changed while we were alone.
func (d *discoverer) correctShared(c store.Change) {
	q, shared, differs := d.entries.Decode(c)
	if ours := d.entries.Rows[q]; differs && d.bothOurs(q, shared) && !ours.Equivalent(*shared) {
		d.entries.SetShared(q, ours)
	}
}

// takeOver shares our entry in place of a shared one, which may be nil, and reports whether it
// did. It does so if we watch the query, and no live peer owns the shared entry.
func (d *discoverer) takeOver(q discovery.Query, shared *discovery.Entry) bool {
	ours, known := d.entries.Rows[q]
	if !known || d.watches[q] == nil || shared != nil && d.ownedByPeer(*shared) {
		return false
	}
	ours.By = d.replicaName
	d.entries.SetShared(q, ours)
	return true
}

// apply takes in a peer's entry, and reports whether a watched query has changed.
func (d *discoverer) apply(c store.Change, now time.Time) (discovery.Query, bool) {
	q, shared, differs := d.entries.Decode(c)
	if !differs || d.bothOurs(q, shared) { // the latter is our own write, and we may have a newer one
		return q, false
	}
	ours := d.entries.Rows[q]
	switch {
	case lacksAddresses(shared, ours) && ours.By == d.replicaName:
		d.entries.SetShared(q, ours)
		return q, false
	case lacksAddresses(shared, ours) && now.Sub(ours.Answered) < quorum.SettleTime:
		return q, false // the replica that found the addresses is about to share them again
	case shared != nil:
		d.set(q, *shared)
	case d.watches[q] == nil:
		d.entries.Delete(q)
	default: // the owner has given it up, and our next update takes it over
		ours.By = ""
		d.set(q, ours)
	}
	return q, d.watches[q] != nil
}

// lacksAddresses reports whether a shared entry, which may be nil, is a failed first lookup
// by a replica that had not heard of the addresses that another found.
func lacksAddresses(shared *discovery.Entry, known discovery.Entry) bool {
	return shared != nil && len(shared.Records) == 0 && shared.Answered.IsZero() && len(known.Records) > 0 && shared.By != known.By
}

// expire drops the addresses whose time has come, and returns their queries.
func (d *discoverer) expire(now time.Time) (changed []discovery.Query) {
	for q, at := range d.expiries {
		if !now.Before(at) {
			d.set(q, d.entries.Rows[q].At(now))
			changed = append(changed, q)
		}
	}
	return changed
}

func (d *discoverer) set(q discovery.Query, entry discovery.Entry) {
	d.entries.Set(q, entry)
	if at := entry.NextExpiry(); at.IsZero() {
		delete(d.expiries, q)
	} else {
		d.expiries[q] = at
	}
}
