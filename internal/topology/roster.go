package topology

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
)

// Listing is a member before it is judged.
type Listing struct {
	Name string
	// Source is the file's entry, which can stand for several members.
	Source  *config.Member
	Standby bool
	// Points is the member's full part of the pool.
	Points int
	// Places holds the addresses at which it may be reached, best first.
	Places []health.Place
	// Absent says why there are none.
	Absent health.Verdict
	// Stale is set while the addresses come from an answer that cannot be renewed.
	Stale *Staleness
}

// Staleness tells since when, and why, a name has not been renewed.
type Staleness struct {
	Since   time.Time
	Failure string
}

// QueryOf returns the name to resolve for an entry of a pool, if it needs one.
func QueryOf(pool *config.Pool, m *config.Member) (resolve.Query, bool) {
	_, literal := m.Address.Literal()
	return resolve.Query{Name: m.Address.Host, SRV: m.Address.SRV, MaxTTL: pool.DNSMaxTTL}, !literal
}

// bid is a member's claim to an address. Envoy keeps each address once in a
// cluster, so only the surest claim is met.
type bid struct {
	doubt int
	Listing
	place health.Place
}

// The degrees of doubt in a bid.
const (
	literal = iota
	resolved
	stale
	lingering
)

// Roster returns a pool's members, sorted by name. No two share a name or an
// address, and together they fit in the pool. The file's order has no part in it.
func Roster(pool *config.Pool, facts Facts) []Listing {
	var bids []bid
	entries := map[string]Listing{}
	for m, standby := range pool.Listed {
		l := Listing{Name: m.Name, Source: m, Standby: standby, Points: pool.PointsOf(*m)}
		if query, needed := QueryOf(pool, m); needed {
			entry, known := facts.Names[query]
			l.Absent = absence(m, entry, facts.Names == nil || facts.Hopeful && !known)
			bids = append(bids, bidsOf(l, entry)...)
		} else {
			address, _ := m.Address.Literal()
			bids = append(bids, bid{literal, l, health.Place{Address: address}})
		}
		entries[m.Name] = l
	}
	slices.SortStableFunc(bids, func(a, b bid) int {
		return cmp.Or(a.doubt-b.doubt, strings.Compare(a.Source.Name, b.Source.Name))
	})

	roster := award(bids, entries, room(pool))
	for _, l := range roster {
		delete(entries, l.Source.Name)
	}
	for _, l := range entries {
		roster = append(roster, l)
	}
	slices.SortFunc(roster, func(a, b Listing) int { return strings.Compare(a.Name, b.Name) })
	return roster
}

// award meets the bids in order, where the address, the name and the points are free.
func award(bids []bid, entries map[string]Listing, points int) []Listing {
	roster := make([]Listing, 0, len(entries))
	index, taken := make(map[string]int, len(entries)), make(map[netip.AddrPort]bool, len(bids))
	for _, l := range entries {
		points -= l.Points // each entry has room for its first member
	}
	seated := map[*config.Member]bool{}
	for _, b := range bids {
		i, listed := index[b.Name]
		entry, reserved := entries[b.Name]
		switch {
		case taken[b.place.Address], listed && roster[i].Source != b.Source, reserved && entry.Source != b.Source:
			continue
		case listed:
		case seated[b.Source] && points < b.Points:
			continue
		default:
			if seated[b.Source] {
				points -= b.Points
			}
			i, index[b.Name], seated[b.Source] = len(roster), len(roster), true
			roster = append(roster, b.Listing)
		}
		taken[b.place.Address] = true
		roster[i].Places = append(roster[i].Places, b.place)
	}
	return roster
}

func room(pool *config.Pool) int {
	if pool.Balance == config.Ring {
		return config.MaxRingPoints
	}
	return math.MaxInt32
}

// bidsOf claims each address of a name: for the entry itself if it is named, else
// for the SRV target, else for a member that goes by the address.
func bidsOf(l Listing, entry resolve.Entry) []bid {
	doubt := resolved
	if entry.Stale() {
		doubt, l.Stale = stale, &Staleness{entry.Answered, entry.Failure}
	}
	bids := make([]bid, len(entry.Leases))
	for i, lease := range entry.Leases {
		host := config.Address{
			Host: cmp.Or(lease.Target, strings.TrimSuffix(l.Source.Address.Host, ".")),
			Port: cmp.Or(lease.Port, l.Source.Address.Port),
		}
		b := bid{doubt, l, health.Place{Address: netip.AddrPortFrom(lease.IP, host.Port), Host: host.String()}}
		if lease.Lingering {
			b.doubt = lingering
		}
		switch {
		case l.Source.Named:
		case l.Source.Address.SRV:
			b.Name = b.place.Host
		default:
			b.Name = b.place.Address.String()
		}
		bids[i] = b
	}
	return bids
}

// absence is the verdict on a name that ends up with no address.
func absence(m *config.Member, entry resolve.Entry, offline bool) health.Verdict {
	switch {
	case offline:
		return health.Verdict{State: health.Up, Reason: "not resolved"}
	case len(entry.Leases) > 0:
		return health.Verdict{State: health.Down, Reason: "every address of " + m.Address.Host + " belongs to another member"}
	case entry.Failure != "":
		return health.Verdict{State: health.Down, Reason: m.Address.Host + " does not resolve: " + entry.Failure}
	}
	return health.Verdict{State: health.Checking, Reason: m.Address.Host + " is being resolved"}
}
