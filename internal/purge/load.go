package purge

import (
	"cmp"
	"slices"
	"sort"
	"strconv"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// loadTracker rebuilds a tracker from a store. A debt that was paid just before a
// crash may still be stored, and is then sent again.
func loadTracker(kv store.KV) (*tracker, error) {
	tr := newTracker()
	if err := tr.loadMembers(kv); err != nil {
		return nil, err
	}
	itemRecords, err := store.Load[string, itemRecord](kv, itemBucket)
	if err != nil {
		return nil, err
	}
	jobRecords, err := store.Load[string, jobRecord](kv, jobBucket)
	if err != nil {
		return nil, err
	}

	var jobs []*job
	for id, record := range jobRecords {
		jobs = append(jobs, tr.loadJob(id, record))
	}
	slices.SortFunc(jobs, byJobSerial)
	for key, record := range itemRecords {
		serial, _ := strconv.ParseUint(key, 10, 64) // tracker.changes writes only numbers
		tr.loadItem(serial, record, jobs)
	}
	for _, j := range jobs {
		tr.addPending(j)
	}
	for _, j := range jobs {
		tr.advance(j)
		if j.done {
			close(j.finished)
		}
	}
	tr.justFinished = nil // jobs that are loaded as done are not announced
	return tr, nil
}

func byJobSerial(a, b *job) int { return cmp.Compare(a.serial, b.serial) }

// loadMembers restores the members and their holds.
func (tr *tracker) loadMembers(kv store.KV) error {
	records, err := store.Load[topology.Ref, memberRecord](kv, memberBucket)
	if err != nil {
		return err
	}
	holds, err := store.Load[topology.Ref, topology.Hold](kv, topology.HoldBucket)
	if err != nil {
		return err
	}
	for ref, record := range records {
		tr.ensureMember(ref).memberRecord = record
	}
	for ref, hold := range holds {
		tr.ensureMember(ref).hold = &hold
	}
	return nil
}

// loadJob restores a job without its debts, which loadItem adds.
func (tr *tracker) loadJob(id string, record jobRecord) *job {
	j := &job{
		id:                id,
		serial:            record.Serial,
		acceptedAt:        record.AcceptedAt,
		caller:            record.Caller,
		subject:           record.Subject,
		doneBeforeRestart: record.Done,
		finished:          make(chan struct{}),
	}
	tr.serial = max(tr.serial, j.serial)
	for _, pool := range record.Pools {
		j.pools = append(j.pools, tr.loadPoolJob(j, pool))
	}
	return j
}

func (tr *tracker) loadPoolJob(j *job, record poolJobRecord) *poolJob {
	pj := &poolJob{job: j, pool: record.Pool, after: record.After}
	for _, name := range record.Members {
		ref := topology.Ref{Pool: pj.pool, Member: name}
		m := tr.members[ref]
		if m == nil {
			// The member has been forgotten. This stand-in only names it in the job's status.
			m = &memberState{ref: ref}
		}
		mj := &memberJob{poolJob: pj, member: m, skipped: name == record.Skipped}
		pj.members = append(pj.members, mj)
		if m.Overflowed && !mj.skipped {
			mj.unpaid = 1 // as in addMemberJob
			m.unpaidJobs[mj] = true
		}
	}
	return pj
}

// loadItem restores an owedItem and its debts. The jobs are sorted by serial.
//
// The record names only the first and last job that asked for the item, so every job
// between those is made to wait for it. One that did not ask waits a little longer than it need.
func (tr *tracker) loadItem(serial uint64, record itemRecord, jobs []*job) {
	owed := &owedItem{
		serial:   serial,
		pool:     record.Pool,
		item:     record.item,
		firstJob: record.FirstJob,
		lastJob:  record.LastJob,
	}
	tr.owedItems[itemKey{owed.pool, owed.item}] = owed
	tr.serial = max(tr.serial, serial, owed.lastJob)

	from := sort.Search(len(jobs), func(i int) bool { return jobs[i].serial >= owed.firstJob })
	to := sort.Search(len(jobs), func(i int) bool { return jobs[i].serial > owed.lastJob })
	for _, j := range jobs[from:to] {
		for _, pj := range j.pools {
			if pj.pool == owed.pool {
				pj.restoreDebts(owed, record.Debtors)
			}
		}
	}

	// A debtor that none of those jobs includes owes the item for a job that was evicted.
	for _, name := range record.Debtors {
		m := tr.ensureMember(topology.Ref{Pool: owed.pool, Member: name})
		if m.debts[owed] == nil {
			m.addDebtWithoutJob(owed)
		}
	}
}

// restoreDebts makes a poolJob wait for an item on those of its members that are named in debtors.
func (pj *poolJob) restoreDebts(owed *owedItem, debtors []string) {
	pj.items = append(pj.items, owed.item)
	for _, mj := range pj.members {
		m := mj.member
		forgotten := m.debts == nil // a stand-in from loadPoolJob
		if mj.skipped || forgotten || !slices.Contains(debtors, m.ref.Member) {
			continue
		}
		m.unpaidJobs[mj] = true
		m.addDebt(owed, mj)
	}
}
