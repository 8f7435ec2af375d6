package discovery

import (
	"slices"
	"time"
)

const (
	// minOverlap is the least time for which an address outlives the update that
	// dropped it, so that its successor can be checked first.
	minOverlap = 500 * time.Millisecond
	// partialGrace is how long past its expiry an address survives partial updates that leave it out.
	partialGrace = time.Minute
	// maxLingering bounds the addresses that an entry keeps beyond its last update.
	maxLingering = 1024
)

// Record is an address with the time at which it expires.
type Record struct {
	Address
	Expires time.Time `json:"expires"`
	// Lingering is set if the last update left the address out. Only such an address
	// is ever dropped: when a provider fails, old addresses are better than none.
	Lingering bool `json:"lingering,omitempty"`
	// Denied is set if the source has withdrawn the address, which stays for want of another.
	Denied bool `json:"denied,omitempty"`
}

// Withdrawn reports whether the source has stopped listing the address, so that
// another server may have it. A source that fails to answer withdraws nothing.
func (r Record) Withdrawn() bool { return r.Lingering || r.Denied }

// Entry is what the updates for one query have said. The zero Entry has had none.
// Its methods return new entries, so it can be shared. It is a value in the store.
type Entry struct {
	// Records is sorted by target and address.
	Records []Record `json:"leases"`
	// Answered is when an update last had an address, or was final and left none.
	Answered time.Time `json:"answered"`
	// Failure is empty unless the last update had no address.
	Failure string `json:"failure,omitempty"`
	// FullName is that of the update that the addresses came from.
	FullName string `json:"full_name,omitempty"`
	// By names the replica whose updates these are.
	By string `json:"by,omitempty"`
}

// Stale reports whether the addresses come from an update that could not be renewed.
func (e Entry) Stale() bool { return e.Failure != "" && len(e.Records) > 0 }

// With returns the entry after an update.
func (e Entry) With(u Update) Entry {
	e.Records = slices.Clone(e.Records)
	for i, old := range e.Records {
		if _, listed := u.TTLs[old.Address]; !listed && u.withdraws(e.FullName, old.Address) {
			e.Records[i].Denied = true
		}
	}
	if len(u.TTLs) == 0 {
		return e.withNoAddress(u)
	}
	for _, skipped := range u.Skipped {
		if skipped.FullName == e.FullName { // a failing server must not change what a name means
			e.Failure = skipped.Failure
			return e
		}
	}
	var current, lingering []Record
	for address, ttl := range u.TTLs {
		current = append(current, Record{Address: address, Expires: u.At.Add(u.Query.Lifetime(ttl))})
	}
	for _, old := range e.Records {
		if _, renewed := u.TTLs[old.Address]; renewed || u.Final {
			continue
		}
		switch {
		case old.Lingering:
			lingering = append(lingering, old)
		case slices.Contains(u.Gaps, old.gap()), u.Partial && u.At.Before(old.Expires.Add(partialGrace)):
			current = append(current, old)
		default:
			lingering = append(lingering, old.droppedAt(u.At))
		}
	}
	slices.SortStableFunc(lingering, func(a, b Record) int { return b.Expires.Compare(a.Expires) })
	lingering = lingering[:min(len(lingering), maxLingering)]

	records := append(current, lingering...)
	slices.SortFunc(records, func(a, b Record) int { return a.compare(b.Address) })
	return Entry{Records: records, Answered: u.At, FullName: u.FullName, By: e.By}.At(u.At)
}

// withNoAddress is With for an update that has no address. It takes over e.Records.
func (e Entry) withNoAddress(u Update) Entry {
	e.Failure = u.Failure
	if !u.Final {
		return e
	}
	e.Records = slices.DeleteFunc(e.Records, func(r Record) bool { return !slices.Contains(u.Portless, r.IP) })
	for i := range e.Records {
		e.Records[i].Denied = false
	}
	if len(e.Records) == 0 {
		e.Answered = u.At
	}
	return e
}

// droppedAt returns the record after an update has left it out.
func (r Record) droppedAt(now time.Time) Record {
	r.Lingering = true
	if earliest := now.Add(minOverlap); r.Expires.Before(earliest) {
		r.Expires = earliest
	}
	return r
}

// At returns the entry without the addresses that have expired by now.
func (e Entry) At(now time.Time) Entry {
	expired := func(r Record) bool { return r.Lingering && !now.Before(r.Expires) }
	e.Records = slices.DeleteFunc(slices.Clone(e.Records), expired)
	return e
}

// NextExpiry returns when an address will next be dropped, or the zero Time.
func (e Entry) NextExpiry() time.Time {
	var next time.Time
	for _, r := range e.Records {
		if r.Lingering && (next.IsZero() || r.Expires.Before(next)) {
			next = r.Expires
		}
	}
	return next
}

// Equivalent reports whether two entries differ in nothing but their times.
func (e Entry) Equivalent(other Entry) bool {
	return e.Failure == other.Failure && e.FullName == other.FullName && slices.EqualFunc(e.Records, other.Records, Record.equivalent)
}

func (r Record) equivalent(other Record) bool {
	return r.Address == other.Address && r.Lingering == other.Lingering && r.Denied == other.Denied
}

// ImprovedBy reports whether the entry's last update had no address, and this one has some, or withdraws one.
func (e Entry) ImprovedBy(u Update) bool {
	if e.Failure == "" {
		return false
	}
	after := e.With(u)
	isNews := func(old Record) bool {
		i := slices.IndexFunc(after.Records, func(r Record) bool { return r.Address == old.Address })
		return i < 0 || after.Records[i].Denied && !old.Denied
	}
	return after.Failure == "" || slices.ContainsFunc(e.Records, isNews)
}
