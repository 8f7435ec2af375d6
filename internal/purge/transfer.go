package purge

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// Backlog is all that is outstanding in a store, in a form that another store's Service
// can import. A server that becomes a replica moves its purges to etcd this way.
type Backlog struct {
	Debts   []MemberDebts
	Pending []PendingPurge
	// Removal deletes the purges and debts from the store that they were exported from.
	Removal []store.Change
}

// MemberDebts is all that one member owes.
type MemberDebts struct {
	Member topology.Ref `json:"member"`
	Record memberRecord `json:"account"`
	Held   bool         `json:"held"`
	Items  []item       `json:"items"`
}

// Overflow returns a copy without the items, for when they are too many to transfer.
// Importing it holds the member out until its cache has been emptied.
func (d MemberDebts) Overflow() MemberDebts {
	d.Items = nil
	d.Record.Overflowed = true
	return d
}

// PendingPurge is a purge that is not done, with the items that some member still owes for it.
type PendingPurge struct {
	ID      string     `json:"id"`
	Subject string     `json:"subject"`
	Caller  netip.Addr `json:"caller"`
	Items   poolItems  `json:"items"`
	// Failure says what a pool has already refused.
	Failure string `json:"failure,omitempty"`
}

// Export returns what is outstanding in a store. It does not change the store.
func Export(kv store.KV) (Backlog, error) {
	tr, err := loadTracker(kv)
	if err != nil {
		return Backlog{}, err
	}
	var backlog Backlog
	for _, j := range slices.SortedFunc(maps.Keys(tr.pending), byJobSerial) {
		pending := PendingPurge{ID: j.id, Subject: j.subject, Caller: j.caller, Items: j.unpaidItems(), Failure: j.failure}
		backlog.Pending = append(backlog.Pending, pending)
	}
	for _, m := range slices.SortedFunc(maps.Values(tr.members), byRef) {
		// A removed member goes even if it owes nothing, so that later purges include it.
		if m.owes() || m.removed() {
			backlog.Debts = append(backlog.Debts, tr.export(m))
		}
	}
	for _, bucket := range []string{memberBucket, itemBucket, jobBucket, missedBucket} {
		rows, err := kv.List(bucket)
		if err != nil {
			return Backlog{}, err
		}
		for key := range rows {
			backlog.Removal = append(backlog.Removal, store.Change{Bucket: bucket, Key: key})
		}
	}
	return backlog, nil
}

func (tr *tracker) export(m *memberState) MemberDebts {
	debts := MemberDebts{Member: m.ref, Record: m.memberRecord, Held: m.hold != nil}
	for owed := range m.debts {
		debts.Items = append(debts.Items, owed.item)
	}
	for _, entry := range tr.missedBy(m) {
		debts.Items = append(debts.Items, entry.item)
	}
	debts.Record.MissedFrom = 0
	return debts
}

// unpaidItems returns the items that some member has yet to remove for the job.
func (j *job) unpaidItems() poolItems {
	items := poolItems{}
	for _, pj := range j.pools {
		unpaid := map[item]bool{}
		for _, mj := range pj.members {
			for owed, d := range mj.member.debts {
				if slices.Contains(d.waiters, mj) {
					unpaid[owed.item] = true
				}
			}
		}
		items[pj.pool] = slices.Collect(maps.Keys(unpaid))
	}
	return items
}

// MarkDebtsLost returns changes for a store that has members' holds but not their debts, as a
// replica's embedded store does. They keep those members out until their caches are emptied.
func MarkDebtsLost(kv store.KV) ([]store.Change, error) {
	members, err := store.Load[topology.Ref, memberRecord](kv, memberBucket)
	if err != nil {
		return nil, err
	}
	holds, err := loadHolds(kv)
	if err != nil {
		return nil, err
	}
	var changes []store.Change
	for ref, hold := range holds {
		if _, known := members[ref]; !known {
			record := &memberRecord{Address: hold.Address, Overflowed: true}
			changes = append(changes, store.Put(memberBucket, ref, record))
		}
	}
	return changes, nil
}

// ImportDebts adds exported debts to what a member owes, and returns once they are stored.
func (s *Service) ImportDebts(ctx context.Context, debts MemberDebts) error {
	s.mu.Lock()
	s.tracker.importDebts(debts, time.Now())
	s.mu.Unlock()
	defer s.wake()
	return s.save(ctx)
}

func (tr *tracker) importDebts(debts MemberDebts, now time.Time) {
	m := tr.members[debts.Member]
	if m == nil {
		m = tr.ensureMember(debts.Member)
		m.memberRecord = debts.Record
		tr.membersChanged = true
	}
	if debts.Record.Overflowed {
		m.Overflowed = true
	}
	const noJob = 0 // serials begin at 1
	for _, it := range debts.Items {
		m.addDebtWithoutJob(tr.ensureOwedItem(m.ref.Pool, it), noJob)
	}
	if debts.Held {
		tr.placeHold(m, now)
	}
	tr.unsaved.members[m.ref] = true
	tr.runnable[m] = true
}

// ImportPurge continues an exported purge under its ID, with its tiers in order, and returns
// once it is stored. Pools that do not take purges here are left out.
func (s *Service) ImportPurge(ctx context.Context, p PendingPurge) error {
	s.mu.Lock()
	top, _ := s.opts.Served()
	maps.DeleteFunc(p.Items, func(pool string, _ []item) bool { return !takesPurges(top, pool) })
	s.syncMembersLocked(top)
	if s.tracker.jobs[p.ID] == nil {
		s.tracker.addJob(p.ID, p.Items, p.Caller, p.Subject, time.Now())
		s.tracker.jobs[p.ID].failure = p.Failure
	}
	s.dispatchLocked()
	s.mu.Unlock()
	defer s.wake()
	return s.save(ctx)
}
