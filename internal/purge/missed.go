package purge

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// missedLog is the one record of what a pool's absent members have missed. Each of them owes the
// items of the jobs from its MissedFrom on. Those become its own debts only if it comes back.
type missedLog struct {
	items map[item]*missedItem
	// members has those that owe some. Jobs share it, so it is replaced, and never changed.
	members []*memberState
	// untrimmed is set if it may have items that nobody owes, or members that owe none.
	untrimmed bool
}

// missedItem is an entry of a missedLog, and its stored form.
type missedItem struct {
	// serial is its key in the store.
	serial uint64
	Pool   string `json:"pool"`
	item
	// Job is the serial of the last job that asked for it, or 0 once it has left the log.
	Job uint64 `json:"job"`
	// EarlierJob is that of the job before, or 0.
	EarlierJob uint64 `json:"earlier,omitempty"`
}

func (tr *tracker) missedLogOf(pool string) *missedLog {
	if tr.missed[pool] == nil {
		tr.missed[pool] = &missedLog{items: map[item]*missedItem{}}
	}
	return tr.missed[pool]
}

// absentMembers returns those that owe items of the log, which may be nil.
func (l *missedLog) absentMembers() []*memberState {
	if l == nil {
		return nil
	}
	return l.members
}

// isMissedBy reports whether an absent member has yet to pay for this part of a job.
func (pj *poolJob) isMissedBy(m *memberState) bool {
	return m.MissedFrom > 0 && m.MissedFrom <= pj.job.serial && !pj.job.cancelled
}

// addAbsent makes some absent members owe a new job's items. The job waits only for their holds.
func (tr *tracker) addAbsent(pj *poolJob, absent []*memberState) {
	for _, m := range absent {
		if m.MissedFrom == 0 && !m.Overflowed {
			m.MissedFrom = pj.job.serial
			tr.unsaved.members[m.ref] = true
			log := tr.missedLogOf(pj.pool)
			log.members = append(slices.Clip(log.members), m)
		}
		if !m.excused() || m.Overflowed {
			mj := &memberJob{poolJob: pj, member: m, serial: pj.job.serial, unpaid: 1}
			pj.members = append(pj.members, mj)
			m.unpaidJobs[mj] = true
		}
	}
	log := tr.missed[pj.pool]
	if pj.absent = log.absentMembers(); len(pj.absent) == 0 {
		return
	}
	for _, it := range pj.items {
		entry := log.items[it]
		if entry == nil {
			entry = &missedItem{serial: tr.nextSerial(), Pool: pj.pool, item: it}
			log.items[it] = entry
		}
		if entry.Job == pj.job.serial {
			continue
		}
		for _, m := range log.members {
			if m.MissedFrom > entry.Job {
				m.missed++
			}
		}
		entry.EarlierJob, entry.Job = entry.Job, pj.job.serial
		tr.unsaved.missed[entry] = true
	}
}

// missedBy returns the entries that a member owes, oldest first.
func (tr *tracker) missedBy(m *memberState) []*missedItem {
	if m.MissedFrom == 0 {
		return nil
	}
	entries := slices.Collect(maps.Values(tr.missed[m.ref.Pool].items))
	entries = slices.DeleteFunc(entries, func(e *missedItem) bool { return e.Job < m.MissedFrom })
	slices.SortFunc(entries, func(a, b *missedItem) int { return cmp.Compare(a.serial, b.serial) })
	return entries
}

// takeUpMissed turns what a member has missed into its own debts, now that they can be sent to it.
func (tr *tracker) takeUpMissed(m *memberState) {
	// A job that waited only for the member's hold must now wait for its payment, in case the hold has not taken effect.
	var waiting []*memberJob
	for mj := range m.unpaidJobs {
		if mj.serial >= m.MissedFrom {
			mj.unpaid = 0
			waiting = append(waiting, mj)
		}
	}
	for _, entry := range tr.missedBy(m) {
		owed := tr.ensureOwedItem(entry.Pool, entry.item)
		owed.acceptedThrough = max(owed.acceptedThrough, entry.Job) // or the job would have been withdrawn
		m.addDebtWithoutJob(owed, entry.Job)
		for _, mj := range waiting {
			if mj.serial <= entry.Job {
				m.addDebt(owed, mj)
			}
		}
	}
	for _, mj := range waiting {
		if mj.unpaid == 0 {
			mj.noteOutcome(memberOutcome{State: Dropped})
			delete(m.unpaidJobs, mj)
			tr.advance(mj.poolJob.job)
		}
	}
	tr.clearMissed(m)
}

// clearMissed takes a member out of its pool's log.
func (tr *tracker) clearMissed(m *memberState) {
	if m.MissedFrom == 0 {
		return
	}
	m.MissedFrom, m.missed = 0, 0
	tr.unsaved.members[m.ref] = true
	log := tr.missed[m.ref.Pool]
	log.members = slices.DeleteFunc(slices.Clone(log.members), func(other *memberState) bool { return other == m })
	log.untrimmed = true
}

// withdrawMissed takes an item out of the log for one job. It stays if another job has asked for it too.
func (tr *tracker) withdrawMissed(pj *poolJob, it item) {
	log := tr.missed[pj.pool]
	if log == nil || log.items[it] == nil || log.items[it].Job != pj.job.serial {
		return
	}
	entry := log.items[it]
	entry.Job = entry.EarlierJob
	log.untrimmed = true
	tr.unsaved.missed[entry] = true
}

func (tr *tracker) withdrawAllMissed(pj *poolJob) {
	if log := tr.missed[pj.pool]; log != nil {
		for it := range log.items {
			tr.withdrawMissed(pj, it)
		}
	}
}

// trimMissed overflows the members that have missed too much, and drops what nobody owes.
func (tr *tracker) trimMissed() {
	for pool, log := range tr.missed {
		for _, m := range log.members {
			if m.missed > topology.MaxDebts {
				tr.overflow(m)
			}
		}
		if log.untrimmed {
			tr.trim(log)
		}
		if len(log.members)+len(log.items) == 0 {
			delete(tr.missed, pool)
		}
	}
}

func (tr *tracker) trim(log *missedLog) {
	oldest := uint64(math.MaxUint64)
	for _, m := range log.members {
		oldest = min(oldest, m.MissedFrom)
	}
	var jobs []uint64
	for it, entry := range log.items {
		if entry.Job >= oldest {
			jobs = append(jobs, entry.Job)
			continue
		}
		entry.Job = 0
		delete(log.items, it)
		tr.unsaved.missed[entry] = true
	}
	slices.Sort(jobs)
	for _, m := range log.members {
		earlier, _ := slices.BinarySearch(jobs, m.MissedFrom)
		if m.missed = len(jobs) - earlier; m.missed == 0 {
			tr.takeUpMissed(m)
		}
	}
	log.untrimmed = false
}

// missedChanges returns the writes that store some entries, and apart from them those that delete the others.
func missedChanges(dirty map[*missedItem]bool) (stored, deleted []store.Change) {
	for entry := range dirty {
		if entry.Job == 0 {
			deleted = append(deleted, store.Put[missedItem](missedBucket, serialKey(entry.serial), nil))
		} else {
			stored = append(stored, store.Put(missedBucket, serialKey(entry.serial), entry))
		}
	}
	return stored, deleted
}

// loadMissed restores the logs, once the members have been loaded.
func (tr *tracker) loadMissed(kv store.KV) error {
	entries, err := store.Load[string, missedItem](kv, missedBucket)
	for key, entry := range entries {
		entry.serial, _ = strconv.ParseUint(key, 10, 64) // missedChanges writes only numbers
		tr.serial = max(tr.serial, entry.serial, entry.Job)
		tr.missedLogOf(entry.Pool).items[entry.item] = &entry
	}
	for _, m := range slices.SortedFunc(maps.Values(tr.members), byRef) {
		if m.MissedFrom > 0 {
			log := tr.missedLogOf(m.ref.Pool)
			log.members = append(log.members, m)
		}
	}
	for _, log := range tr.missed {
		tr.trim(log)
	}
	return err
}
