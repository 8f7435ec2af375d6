package topology

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/health"
)

// Leaving is the state of the members in Pool.Leaving. It is not among States, which are those of Pool.Members.
const Leaving State = "leaving"

// The ring of sources has each holder with the most points that it has lately had. A key's owner at any
// moment is then preceded in its ranking only by holders that had fewer than their most at that moment.
// So an ask finds every recent owner within one more place than the most holders that were short at once.

// Source is a place on the ring of sources.
type Source struct {
	// Member is the pool's member, or leaving member, at the address.
	Member  string
	Address netip.AddrPort
	// placedAs is the name by which it has its points. It may be an earlier one than Member.
	placedAs string
	points   int
	// Usable is set if it passes its checks, is not held, and has the cache's side.
	Usable bool
	// Changed is set if its points have changed lately, and Short if it now has fewer than its most.
	Changed, Short bool
	change         Change
}

// HolderLocations returns where a pool's recent holders are, for them to be probed even if it no longer lists them.
func HolderLocations(pool string, changes map[Holder]Change) (locations []health.Location) {
	for holder, change := range changes {
		if holder.Pool == pool {
			locations = append(locations, health.Location{Address: holder.Address, Host: change.Host})
		}
	}
	return locations
}

// leavers returns the recent holders whose address no member has, sorted by name.
func (p *Pool) leavers(changes map[Holder]Change, facts Facts, previous *Pool) (leaving []Member) {
	listed := p.byAddress()
	named := map[string]bool{}
	var before map[netip.AddrPort]Member
	for _, holder := range latestFirst(changes) {
		if _, taken := listed[holder.Address]; taken {
			continue
		}
		if before == nil {
			before = previous.byAddress()
		}
		name := holder.Name
		if _, isMember := p.Member(name); isMember || named[name] {
			name += "@" + holder.Address.String()
		}
		named[name] = true
		m := evaluateLeaver(p.Config, name, holder, changes[holder], facts, before[holder.Address])
		listed[holder.Address] = m
		leaving = append(leaving, m)
	}
	slices.SortFunc(leaving, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
	return leaving
}

func evaluateLeaver(cfg *config.Pool, name string, holder Holder, change Change, facts Facts, was Member) Member {
	address := config.Address{Host: holder.Address.Addr().String(), Port: holder.Address.Port()}
	candidate := Candidate{
		Name:      name,
		Source:    &config.Member{Name: name, Address: address, Named: true},
		Locations: []health.Location{{Address: holder.Address, Host: change.Host}},
	}
	facts.Drains = nil
	m := evaluateMember(cfg, candidate, facts, was)
	m.State = Leaving
	m.Since = change.Last
	m.addReason("no longer a member")
	return m
}

// byAddress returns the members and leaving members by each of their addresses. A nil pool has none.
func (p *Pool) byAddress() map[netip.AddrPort]Member {
	members := map[netip.AddrPort]Member{}
	if p == nil {
		return members
	}
	for _, m := range slices.Concat(p.Members, p.Leaving) {
		for _, location := range m.Locations {
			members[location.Address] = m
		}
	}
	return members
}

// sources returns the serving members and the recent holders, as far as they fit in a ring. Envoy lists an
// address once, so a cache that has had two names is placed by the one that it gave up last.
func (p *Pool) sources(changes map[Holder]Change) (sources []Source) {
	members, points := p.byAddress(), p.pointsByHolder()
	holders := latestFirst(changes)
	for _, e := range p.Serving {
		holders = append(holders, Holder{p.Config.Name, e.Name, e.Address})
	}
	slices.SortStableFunc(holders, func(a, b Holder) int { return cmp.Compare(min(points[a], 1), min(points[b], 1)) })

	room := config.MaxRingPoints
	for _, holder := range holders {
		m, free := members[holder.Address]
		change, changed := changes[holder]
		most := max(points[holder], change.Points)
		if !free || most > room {
			continue
		}
		delete(members, holder.Address)
		room -= most
		passes := m.VerdictAt(holder.Address).State == health.Up || m.KeptIn
		sources = append(sources, Source{
			Member: m.Name, Address: holder.Address, placedAs: holder.Name, points: most,
			Usable:  passes && !m.Held && !m.Evicted && !m.LacksHandoff,
			Changed: changed, Short: points[holder] < most, change: change,
		})
	}
	slices.SortFunc(sources, func(a, b Source) int {
		return cmp.Or(strings.Compare(a.Member, b.Member), a.Address.Compare(b.Address))
	})
	return sources
}

// tries returns how many of a key's first-ranked usable sources include all of its recent owners.
func tries(sources []Source) int {
	usable := slices.DeleteFunc(slices.Clone(sources), func(s Source) bool { return !s.Usable })
	changed := slices.DeleteFunc(slices.Clone(usable), func(s Source) bool { return !s.Changed })
	mostShort := 0
	for _, s := range changed { // the most are short just as one of them becomes so
		short := 0
		for _, other := range changed {
			if other.shortAt(s.change.FewerSince) {
				short++
			}
		}
		mostShort = max(mostShort, short)
	}
	return min(1+mostShort, len(usable), handoff.MaxTries)
}

// shortAt reports whether a source that has changed may have had fewer than its most points at some time.
func (s Source) shortAt(t time.Time) bool {
	return !t.Before(s.change.FewerSince) && (s.Short || !t.After(s.change.Last))
}

// askRing returns the ring of a pool's sources. Nobody serves on it unless some cache is told to ask. Each source
// is among its members whatever its state, so that the cluster stays as it is while they come and go.
func (p *Pool) askRing(asked bool) *Ring {
	ring := &Ring{RingID: AskRing(p.Config.Name), Config: p.Config, Reset: p.Reset}
	sources := p.Handoff.Sources
	for i, s := range sources {
		m := Endpoint{Name: s.Member, Address: s.Address, Points: s.points, PlacedAs: s.placedAs}
		if i > 0 && sources[i-1].Member == s.Member { // it has changed from one of its addresses to another
			m.Name += "@" + s.Address.String()
		}
		ring.Members = append(ring.Members, m)
		switch {
		case !asked || !s.Usable:
		case p.Handoff.Paused:
			ring.addDraining(m)
		default:
			ring.Serving = append(ring.Serving, m)
		}
	}
	return ring
}
