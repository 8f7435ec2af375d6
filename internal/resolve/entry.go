// Package resolve turns names into addresses that live for their TTL. A Client
// asks DNS, Follow keeps asking, and an Entry, which has no clock, keeps
// what they have said.
package resolve

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

const (
	// handover is the least time for which an address outlives the answer that
	// dropped it, so that its successor can be checked first.
	handover = 500 * time.Millisecond
	// maxLingering bounds the addresses that a name keeps beyond its last answer.
	maxLingering = 1024
)

// Query is a name to keep resolved.
type Query struct {
	Name string `json:"name"`
	// SRV asks for the name's SRV targets, and then for their addresses.
	SRV bool `json:"srv,omitempty"`
	// MaxTTL caps the life of an address. Zero takes the TTL as given.
	MaxTTL time.Duration `json:"max_ttl"`
}

func (q Query) life(ttl time.Duration) time.Duration { return min(ttl, cmp.Or(q.MaxTTL, ttl)) }

// Record is one address of a name.
type Record struct {
	IP netip.Addr `json:"ip"`
	// Target and Port are set if the address came by way of an SRV record.
	Target string `json:"target,omitempty"`
	Port   uint16 `json:"port,omitempty"`
}

func (r Record) compare(other Record) int {
	return cmp.Or(cmp.Compare(r.Target, other.Target), r.IP.Compare(other.IP), cmp.Compare(r.Port, other.Port))
}

// Answer is the outcome of one lookup.
type Answer struct {
	Query Query
	At    time.Time
	// TTLs holds the records found. If it is empty, Failure says why.
	TTLs    map[Record]time.Duration
	Failure string
	// Gaps lists the parts of the answer that could not be had.
	Gaps []Gap
}

// Gap is one address family of one SRV target, or of the name itself.
type Gap struct {
	Target string
	IPv6   bool
}

// Lease is an address that a name has, and how long for.
type Lease struct {
	Record
	Expires time.Time `json:"expires"`
	// Lingering is set if the last answer left the address out. No other
	// address ever goes: without news, old addresses are better than none.
	Lingering bool `json:"lingering,omitempty"`
}

// Entry is what is known of a name. The zero Entry has not been looked up yet.
// Its methods return new entries, so it can be shared.
type Entry struct {
	// Leases is sorted by target and address.
	Leases []Lease `json:"leases"`
	// Answered is when the name last had an address.
	Answered time.Time `json:"answered"`
	// Failure is empty unless the last lookup found no address.
	Failure string `json:"failure,omitempty"`
	// By names the replica whose answers these are.
	By string `json:"by,omitempty"`
}

// Stale reports whether the entry lives on an answer that could not be renewed.
func (e Entry) Stale() bool { return e.Failure != "" && len(e.Leases) > 0 }

// With returns the entry after an answer.
func (e Entry) With(a Answer) Entry {
	if len(a.TTLs) == 0 {
		e.Failure = a.Failure
		return e
	}
	var leases, lingering []Lease
	for record, ttl := range a.TTLs {
		leases = append(leases, Lease{Record: record, Expires: a.At.Add(a.Query.life(ttl))})
	}
	for _, old := range e.Leases {
		_, renewed := a.TTLs[old.Record]
		switch {
		case renewed:
		case old.Lingering:
			lingering = append(lingering, old)
		case slices.Contains(a.Gaps, Gap{old.Target, old.IP.Is6()}):
			leases = append(leases, old)
		default:
			if least := a.At.Add(handover); old.Expires.Before(least) {
				old.Expires = least
			}
			old.Lingering = true
			lingering = append(lingering, old)
		}
	}
	slices.SortStableFunc(lingering, func(a, b Lease) int { return b.Expires.Compare(a.Expires) })
	leases = append(leases, lingering[:min(len(lingering), maxLingering)]...)
	slices.SortFunc(leases, func(a, b Lease) int { return a.compare(b.Record) })
	return Entry{Leases: leases, Answered: a.At, By: e.By}.At(a.At)
}

// At returns the entry without the addresses that have expired by now.
func (e Entry) At(now time.Time) Entry {
	e.Leases = slices.DeleteFunc(slices.Clone(e.Leases), func(l Lease) bool { return l.Lingering && !now.Before(l.Expires) })
	return e
}

// NextExpiry returns when an address will next go, or the zero Time.
func (e Entry) NextExpiry() (next time.Time) {
	for _, l := range e.Leases {
		if l.Lingering && (next.IsZero() || l.Expires.Before(next)) {
			next = l.Expires
		}
	}
	return next
}

// Alike reports whether two entries differ in nothing but their times.
func (e Entry) Alike(other Entry) bool {
	return e.Failure == other.Failure && slices.EqualFunc(e.Leases, other.Leases, func(a, b Lease) bool {
		return a.Record == b.Record && a.Lingering == b.Lingering
	})
}
