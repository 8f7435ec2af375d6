package purge

import (
	"cmp"
	"errors"
	"slices"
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
	if err := errors.Join(tr.loadMissed(kv), tr.hosts.load(kv)); err != nil {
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
		if j.cancelled {
			tr.cancel(j) // a crash may have come between storing the job and removing its debts
		}
		tr.advance(j)
		if j.ended {
			close(j.finished)
		}
	}
	tr.justFinished = nil // jobs that are loaded as done are not announced
	return tr, nil
}

func byJobSerial(a, b *job) int { return cmp.Compare(a.serial, b.serial) }

// loadMembers restores the members, their holds and the pauses.
func (tr *tracker) loadMembers(kv store.KV) error {
	records, err := store.Load[topology.Ref, memberRecord](kv, memberBucket)
	if err != nil {
		return err
	}
	holds, err := loadHolds(kv)
	if err != nil {
		return err
	}
	pauses, err := loadPauses(kv)
	if err != nil {
		return err
	}
	for ref, record := range records {
		tr.ensureMember(ref).memberRecord = record.loaded()
		tr.serial = max(tr.serial, record.MissedFrom)
	}
	for ref, hold := range holds {
		tr.ensureMember(ref).hold = &hold
	}
	for key, stored := range pauses {
		tr.pauses[key.Pool] = &pause{Pause: stored}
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
		items:             record.Items,
		failure:           record.Failure,
		cancelled:         record.Cancelled,
		finished:          make(chan struct{}),
	}
	tr.serial = max(tr.serial, j.serial)
	for _, pool := range record.Pools {
		j.pools = append(j.pools, tr.loadPoolJob(j, pool))
	}
	return j
}

func (tr *tracker) loadPoolJob(j *job, record poolJobRecord) *poolJob {
	pj := &poolJob{job: j, pool: record.Pool, after: record.After, absent: tr.missed[record.Pool].absentMembers()}
	for _, name := range record.Members {
		ref := topology.Ref{Pool: pj.pool, Member: name}
		m := tr.members[ref]
		if m == nil {
			// The member has been forgotten. This stand-in only names it in the job's status.
			m = &memberState{ref: ref, forgotten: true}
		}
		mj := &memberJob{poolJob: pj, member: m, serial: j.serial, skipped: name == record.Skipped, outcome: record.Outcomes[name]}
		pj.members = append(pj.members, mj)
		if (m.Overflowed || pj.isMissedBy(m)) && !mj.skipped && !j.cancelled {
			mj.unpaid = 1 // as in addMemberJob
			m.unpaidJobs[mj] = true
		}
	}
	return pj
}

// loadItem restores an owedItem and its debts. The jobs are sorted by serial.
//
// If the record names only the first and last job that asked for the item, every job
// between those is made to wait for it. One that did not ask waits a little longer than it need.
func (tr *tracker) loadItem(serial uint64, record itemRecord, jobs []*job) {
	owed := &owedItem{serial: serial, pool: record.Pool, item: record.item}
	tr.owedItems[itemKey{owed.pool, owed.item}] = owed
	tr.serial = max(tr.serial, serial, record.LastJob)

	bySerial := func(j *job, serial uint64) int { return cmp.Compare(j.serial, serial) }
	from, firstKnown := slices.BinarySearchFunc(jobs, record.FirstJob, bySerial)
	to, _ := slices.BinarySearchFunc(jobs, record.LastJob+1, bySerial)
	var last *poolJob
	for _, j := range jobs[from:to] {
		named := j.serial == record.FirstJob || j.serial == record.LastJob || slices.Contains(record.Jobs, j.serial)
		if !named && (record.Jobs != nil || j.cancelled) {
			continue
		}
		for _, pj := range j.pools {
			if pj.pool == owed.pool {
				pj.restoreDebts(owed, record.Debtors, !named && j.doneBeforeRestart)
				last = pj
			}
		}
	}

	// Format 1 does not say whether some member has accepted the item. None has if all still owe it.
	switch {
	case record.AcceptedThrough != nil:
		owed.acceptedThrough = *record.AcceptedThrough
	case last == nil || !last.allOwe(owed):
		owed.acceptedThrough = record.LastJob
	}

	// The item may also be owed for a job that was evicted.
	for _, name := range record.Debtors {
		m := tr.ensureMember(topology.Ref{Pool: owed.pool, Member: name})
		if m.debts[owed] == nil || !firstKnown {
			m.addDebtWithoutJob(owed, record.FirstJob)
		}
	}
}

// restoreDebts makes a poolJob wait for an item on those of its members that are named in debtors.
func (pj *poolJob) restoreDebts(owed *owedItem, debtors []string, presumed bool) {
	pj.items = append(pj.items, owed.item)
	for _, mj := range pj.members {
		m := mj.member
		if mj.skipped || m.forgotten || !slices.Contains(debtors, m.ref.Member) {
			continue
		}
		mj.presumed = presumed && (mj.presumed || mj.unpaid == 0)
		m.unpaidJobs[mj] = true
		m.addDebt(owed, mj)
	}
}

// allOwe reports whether each member that was given an item for the poolJob still owes it.
func (pj *poolJob) allOwe(owed *owedItem) bool {
	return !slices.ContainsFunc(pj.members, func(mj *memberJob) bool {
		m := mj.member
		return !mj.skipped && !m.forgotten && !m.Overflowed && m.debts[owed] == nil
	})
}
