package control

import (
	"context"
	"sync"
	"time"

	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/store"
)

// resaveInterval is how often a listing that does not change is saved again. It bounds
// the error in a stale listing's age after a restart.
const resaveInterval = time.Minute

type listingTable = persist.Table[discovery.Query, discovery.Listing]

// discoverer keeps a watch running for each query of the pool file, and its listing up to date.
//
// Results can differ from one replica to the next, so each listing has one replica as its
// owner, and all go by that one's updates.
type discoverer struct {
	provider discovery.Provider
	updates  chan discovery.Update
	listings *listingTable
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

func newDiscoverer(provider discovery.Provider, listings *listingTable, peers *quorum.Peers, name string) *discoverer {
	return &discoverer{
		provider:    provider,
		updates:     make(chan discovery.Update, 1024),
		listings:    listings,
		peers:       peers,
		replicaName: name,
		watches:     map[discovery.Query]*watch{},
		expiries:    map[discovery.Query]time.Time{},
	}
}

// watch starts the watches that some queries lack. A query that differs from a known
// one only in its MaxTTL starts with that one's addresses.
func (d *discoverer) watch(queries map[discovery.Query][]string) {
	similar := map[discovery.Query]discovery.Listing{}
	for q, listing := range d.listings.Rows {
		similar[withoutMaxTTL(q)] = listing
	}
	for q := range queries {
		if d.watches[q] != nil {
			continue
		}
		listing, known := d.listings.Rows[q]
		if !known {
			listing, known = similar[withoutMaxTTL(q)]
		}
		if known {
			d.set(q, listing)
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

// retain stops the watches that are not needed, and deletes their listings unless a peer owns them.
func (d *discoverer) retain(needed func(discovery.Query) bool) {
	for q, w := range d.watches {
		if !needed(q) {
			w.stop()
			delete(d.watches, q)
			delete(d.expiries, q)
		}
	}
	for q, listing := range d.listings.Rows {
		if d.watches[q] == nil && !d.ownedByPeer(listing) {
			d.listings.DeleteShared(q)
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

func (d *discoverer) ownedByPeer(listing discovery.Listing) bool { return d.peers.Live(listing.By) }

// record takes in an update of our own, and reports whether more than times changed.
func (d *discoverer) record(u discovery.Update) bool {
	listing := d.listings.Rows[u.Query]
	if d.peers.Phase().FollowsPeers() && d.ownedByPeer(listing) && !listing.ImprovedBy(u) {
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
	before := d.listings.Rows[u.Query]
	after := before.With(u)
	after.By = d.replicaName
	changed := !after.Equivalent(before)
	if changed || u.At.Sub(w.savedAt) >= resaveInterval {
		w.savedAt = u.At
		d.set(u.Query, after)
	} else {
		d.listings.Rows[u.Query] = after
	}
	if changed || after.By != before.By {
		d.listings.SetShared(u.Query, after)
	}
	return changed
}

// refreshTimes takes only the times from an update, for a listing that a peer owns.
func (d *discoverer) refreshTimes(u discovery.Update) {
	listing := d.listings.Rows[u.Query]
	if renewed := listing.With(u); renewed.Equivalent(listing) {
		listing = renewed
	} else if listing.Failure == "" {
		listing.Answered = u.At
	}
	d.listings.Rows[u.Query] = listing
}

// bothOurs reports whether this replica owns a query both here and in a shared listing, which may be nil.
func (d *discoverer) bothOurs(q discovery.Query, shared *discovery.Listing) bool {
	return shared != nil && shared.By == d.replicaName && d.listings.Rows[q].By == d.replicaName
}

// correctShared replaces a shared listing of our own, if it has changed while we were alone.
func (d *discoverer) correctShared(c store.Change) {
	q, shared, differs := d.listings.Decode(c)
	if ours := d.listings.Rows[q]; differs && d.bothOurs(q, shared) && !ours.Equivalent(*shared) {
		d.listings.SetShared(q, ours)
	}
}

// takeOver shares our listing in place of a shared one, which may be nil, and reports whether it
// did. It does so if we watch the query, and no live peer owns the shared listing.
func (d *discoverer) takeOver(q discovery.Query, shared *discovery.Listing) bool {
	ours, known := d.listings.Rows[q]
	if !known || d.watches[q] == nil || shared != nil && d.ownedByPeer(*shared) {
		return false
	}
	ours.By = d.replicaName
	d.listings.SetShared(q, ours)
	return true
}

// apply takes in a peer's listing, and reports whether a watched query has changed.
func (d *discoverer) apply(c store.Change, now time.Time) (discovery.Query, bool) {
	q, shared, differs := d.listings.Decode(c)
	if !differs || d.bothOurs(q, shared) { // the latter is our own write, and we may have a newer one
		return q, false
	}
	ours := d.listings.Rows[q]
	switch {
	case lacksAddresses(shared, ours) && ours.By == d.replicaName:
		d.listings.SetShared(q, ours)
		return q, false
	case lacksAddresses(shared, ours) && now.Sub(ours.Answered) < quorum.SettleTime:
		return q, false // the replica that found the addresses is about to share them again
	case shared != nil:
		d.set(q, *shared)
	case d.watches[q] == nil:
		d.listings.Delete(q)
	default: // the owner has given it up, and our next update takes it over
		ours.By = ""
		d.set(q, ours)
	}
	return q, d.watches[q] != nil
}

// lacksAddresses reports whether a shared listing, which may be nil, is a failed first lookup
// by a replica that had not heard of the addresses that another found.
func lacksAddresses(shared *discovery.Listing, known discovery.Listing) bool {
	return shared != nil && len(shared.Records) == 0 && shared.Answered.IsZero() && len(known.Records) > 0 && shared.By != known.By
}

// expire drops the addresses whose time has come, and returns their queries.
func (d *discoverer) expire(now time.Time) (changed []discovery.Query) {
	for q, at := range d.expiries {
		if !now.Before(at) {
			d.set(q, d.listings.Rows[q].At(now))
			changed = append(changed, q)
		}
	}
	return changed
}

func (d *discoverer) set(q discovery.Query, listing discovery.Listing) {
	d.listings.Set(q, listing)
	if at := listing.NextExpiry(); at.IsZero() {
		delete(d.expiries, q)
	} else {
		d.expiries[q] = at
	}
}
