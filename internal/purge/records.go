package purge

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// The buckets. Their names, and the JSON of their keys and values, are part of
// store.Format. Holds are in topology.HoldBucket.
const (
	// memberBucket maps a topology.Ref to a memberRecord.
	memberBucket = "accounts"
	// itemBucket maps a serial, padded so that new ones sort last, to an itemRecord.
	itemBucket = "debts"
	// jobBucket maps an ID to a jobRecord.
	jobBucket = "purges"
	// missedBucket maps a padded serial to a missedItem.
	missedBucket = "missed"
	// hostBucket maps a hostKey to a hostRecord.
	hostBucket = "hosts"
)

// memberRecord is the stored part of a memberState.
type memberRecord struct {
	// Address is the member's last known address.
	Address netip.AddrPort `json:"address"`
	// RemovedAt is when the pool file stopped listing it, or zero.
	RemovedAt time.Time `json:"left,omitzero"`
	// Overflowed is set if its debts are not on record, because there were too many
	// or they were lost. It is then held out until its cache has been emptied.
	Overflowed bool `json:"overflowed,omitempty"`
	// Transient is set for a pod that cannot come back once it has gone.
	Transient bool `json:"transient,omitempty"`
	// MissedFrom is the serial of the first job that it missed while it was absent, or 0.
	MissedFrom uint64 `json:"missed_from,omitempty"`
}

// stored returns the form in which a record is stored. It marks a member with missed purges as
// overflowed too, so that a release which does not know missedBucket keeps that member out.
func (r memberRecord) stored() *memberRecord {
	r.Overflowed = r.Overflowed || r.MissedFrom > 0
	return &r
}

// loaded undoes stored.
func (r memberRecord) loaded() memberRecord {
	r.Overflowed = r.Overflowed && r.MissedFrom == 0
	return r
}

// maxNamedJobs bounds the record of an item that is purged again and again while a member is down.
const maxNamedJobs = 64

// itemRecord is a stored owedItem.
type itemRecord struct {
	Pool string `json:"pool"`
	item
	FirstJob uint64 `json:"first"`
	LastJob  uint64 `json:"last"`
	// Jobs has the serials of all the jobs that wait for it, unless there are over maxNamedJobs.
	Jobs []uint64 `json:"jobs,omitempty"`
	// AcceptedThrough is nil in format 1.
	AcceptedThrough *uint64  `json:"accepted"`
	Debtors         []string `json:"members"`
}

// jobRecord is a stored job. It does not list the items: see tracker.loadItem.
type jobRecord struct {
	Serial     uint64          `json:"serial"`
	AcceptedAt time.Time       `json:"at"`
	Caller     netip.Addr      `json:"caller"`
	Subject    string          `json:"subject"`
	Pools      []poolJobRecord `json:"shares"`
	Items      int             `json:"items,omitempty"`
	// Done is set if the job has ended in any way.
	Done      bool   `json:"done,omitempty"`
	Failure   string `json:"failure,omitempty"`
	Cancelled bool   `json:"cancelled,omitempty"`
}

// poolJobRecord is a stored poolJob.
type poolJobRecord struct {
	Pool    string   `json:"pool"`
	After   []string `json:"waits,omitempty"`
	Members []string `json:"members"`
	Skipped string   `json:"skipped,omitempty"`
	// Outcomes has the members whose debts were withdrawn.
	Outcomes map[string]memberOutcome `json:"outcomes,omitempty"`
}

// dirtySet names the things that were added, changed or removed since they were last stored.
type dirtySet struct {
	members map[topology.Ref]bool
	holds   map[topology.Ref]bool
	pauses  map[string]bool
	items   map[*owedItem]bool
	jobs    map[string]bool
	missed  map[*missedItem]bool
	hosts   map[hostKey]bool
}

func newDirtySet() dirtySet {
	return dirtySet{
		members: map[topology.Ref]bool{},
		holds:   map[topology.Ref]bool{},
		pauses:  map[string]bool{},
		items:   map[*owedItem]bool{},
		jobs:    map[string]bool{},
		missed:  map[*missedItem]bool{},
		hosts:   map[hostKey]bool{},
	}
}

// fences counts the holds and pauses.
func (d dirtySet) fences() int { return len(d.holds) + len(d.pauses) }

func (d dirtySet) merge(other dirtySet) {
	maps.Copy(d.members, other.members)
	maps.Copy(d.holds, other.holds)
	maps.Copy(d.pauses, other.pauses)
	maps.Copy(d.items, other.items)
	maps.Copy(d.jobs, other.jobs)
	maps.Copy(d.missed, other.missed)
	maps.Copy(d.hosts, other.hosts)
}

// changes returns the writes that store the named things as they are now; a nil record
// deletes its row. Items come before jobs, so that a job is never stored without its
// debts, except that one that failed or was cancelled comes first, lest its withdrawn debts
// seem paid. Fences come last, one change for each, where callers can slice them off.
func (tr *tracker) changes(dirty dirtySet) []store.Change {
	changes := tr.hosts.changes(dirty.hosts)
	missed, afterItems := missedChanges(dirty.missed)
	changes = append(changes, missed...)
	var returned []store.Change
	for ref := range dirty.members {
		switch m := tr.members[ref]; {
		case m == nil:
			changes = append(changes, store.Put[memberRecord](memberBucket, ref, nil))
		case m.hold != nil && m.MissedFrom == 0 && !m.Overflowed: // what it missed may be becoming its debts
			returned = append(returned, store.Put(memberBucket, ref, m.stored()))
		default:
			changes = append(changes, store.Put(memberBucket, ref, m.stored()))
		}
	}
	afterItems = append(returned, afterItems...)
	for id := range dirty.jobs {
		switch j := tr.jobs[id]; {
		case j == nil:
			afterItems = append(afterItems, store.Put[jobRecord](jobBucket, id, nil))
		case j.failure != "" || j.cancelled:
			changes = append(changes, store.Put(jobBucket, id, j.record()))
		default:
			afterItems = append(afterItems, store.Put(jobBucket, id, j.record()))
		}
	}
	bySerial := func(a, b *owedItem) int { return cmp.Compare(a.serial, b.serial) }
	for _, owed := range slices.SortedFunc(maps.Keys(dirty.items), bySerial) {
		changes = append(changes, store.Put(itemBucket, serialKey(owed.serial), owed.record()))
	}
	changes = append(changes, afterItems...)
	for ref := range dirty.holds {
		var hold *topology.Hold
		if m := tr.members[ref]; m != nil {
			hold = m.hold
		}
		changes = append(changes, store.Put(topology.HoldBucket, ref, hold))
	}
	for pool := range dirty.pauses {
		var stored *handoff.Pause
		if p := tr.pauses[pool]; p != nil {
			stored = &p.Pause
		}
		changes = append(changes, store.Put(topology.HoldBucket, handoff.PauseKey{Pool: pool}, stored))
	}
	return changes
}

// serialKey pads a serial, so that new ones sort last.
func serialKey(serial uint64) string { return fmt.Sprintf("%020d", serial) }

// record returns the item's stored form, or nil if nothing needs it. While it is pinned,
// it is stored as owed by all the members that the pinning job has.
func (o *owedItem) record() *itemRecord {
	if len(o.debtors)+len(o.pins) == 0 {
		return nil
	}
	record := &itemRecord{Pool: o.pool, item: o.item, AcceptedThrough: &o.acceptedThrough}
	var jobs []uint64
	for _, m := range o.debtors {
		record.Debtors = append(record.Debtors, m.ref.Member)
		for _, mj := range m.debts[o].waiters {
			jobs = append(jobs, mj.serial)
		}
	}
	for _, pj := range o.pins {
		jobs = append(jobs, pj.job.serial)
		for _, mj := range pj.members {
			if m := mj.member; !mj.skipped && !m.forgotten && !slices.Contains(record.Debtors, m.ref.Member) {
				record.Debtors = append(record.Debtors, m.ref.Member)
			}
		}
	}
	slices.Sort(jobs)
	jobs = slices.Compact(jobs)
	record.FirstJob, record.LastJob = jobs[0], jobs[len(jobs)-1]
	if len(jobs) <= maxNamedJobs {
		record.Jobs = jobs
	}
	return record
}

func (j *job) record() *jobRecord {
	record := &jobRecord{
		Serial: j.serial, AcceptedAt: j.acceptedAt, Caller: j.caller, Subject: j.subject,
		Items: j.items, Done: j.ended, Failure: j.failure, Cancelled: j.cancelled,
	}
	for _, pj := range j.pools {
		pool := poolJobRecord{Pool: pj.pool, After: pj.after, Outcomes: map[string]memberOutcome{}}
		for _, mj := range pj.members {
			pool.Members = append(pool.Members, mj.member.ref.Member)
			if mj.outcome.State != "" {
				pool.Outcomes[mj.member.ref.Member] = mj.outcome
			}
			if mj.skipped {
				pool.Skipped = mj.member.ref.Member
			}
		}
		record.Pools = append(record.Pools, pool)
	}
	return record
}
