package topology

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
)

const (
	// minLeavers is how many leaving members a pool remembers, unless it lists more members than that.
	minLeavers = 64
	// maxDivisions is how many earlier sets of children a compound pool remembers.
	maxDivisions = 8
)

// Holder is a cache, under a name by which it has had keys in a pool.
type Holder struct {
	Pool    string         `json:"pool"`
	Name    string         `json:"name"`
	Address netip.AddrPort `json:"address"`
}

// Change sums up the recent changes to a holder's points. It is kept for handoff.for after the last.
type Change struct {
	// Points is the most that it has had.
	Points int `json:"points"`
	// FewerSince is when it first had fewer. It is zero if it had fewer before its first change.
	FewerSince time.Time `json:"fewer_since,omitzero"`
	First      time.Time `json:"first"`
	Last       time.Time `json:"last"`
	// Host is the name and port that led to its address, if that is not a literal.
	Host string `json:"host,omitempty"`
}

// after returns the change once the holder's points have gone from one number to another.
func (c Change) after(before, points int, now time.Time) Change {
	if c.First.IsZero() {
		c = Change{Points: before, FewerSince: now, First: now}
	}
	if points > c.Points {
		c.Points = points
		c.FewerSince = time.Time{}
	}
	c.Last = now
	return c
}

// recentChanges returns the changes that a pool hands off: those on record whose
// time is not up, with those between the previous pool, which may be nil, and this one.
func recentChanges(p, previous *Pool, recorded map[Holder]Change, lasts time.Duration, now time.Time) map[Holder]Change {
	changes := map[Holder]Change{}
	for holder, change := range recorded {
		if holder.Pool == p.Config.Name && now.Before(change.Last.Add(lasts)) {
			changes[holder] = change
		}
	}
	if previous == nil || previous.Config.Balance != config.Ring {
		return changes
	}
	before, after := previous.pointsByHolder(), p.pointsByHolder()
	if len(before) == 0 && len(changes) == 0 { // nobody had any key
		return changes
	}
	for _, side := range []*Pool{previous, p} {
		for holder := range side.pointsByHolder() {
			if before[holder] == after[holder] {
				continue
			}
			m, _ := side.Member(holder.Name)
			change := changes[holder].after(before[holder], after[holder], now)
			change.Host = m.Host
			changes[holder] = change
		}
	}
	forgetOldestLeavers(changes, p)
	return changes
}

func (p *Pool) pointsByHolder() map[Holder]int {
	points := make(map[Holder]int, len(p.Serving))
	for _, e := range p.Serving {
		if e.Address.IsValid() {
			points[Holder{p.Config.Name, e.Name, e.Address}] = e.Points
		}
	}
	return points
}

// forgetOldestLeavers bounds the record of a pool whose addresses keep changing.
func forgetOldestLeavers(changes map[Holder]Change, p *Pool) {
	leavers := slices.DeleteFunc(latestFirst(changes), func(h Holder) bool {
		m, _ := p.Member(h.Name)
		return m.Address == h.Address
	})
	kept := min(len(leavers), max(minLeavers, len(p.Members)))
	for _, holder := range leavers[kept:] {
		delete(changes, holder)
	}
}

// latestFirst orders holders by their last change, in the same way on every replica.
func latestFirst(changes map[Holder]Change) []Holder {
	return slices.SortedFunc(maps.Keys(changes), func(a, b Holder) int {
		return cmp.Or(changes[b].Last.Compare(changes[a].Last), strings.Compare(a.Name, b.Name), a.Address.Compare(b.Address))
	})
}

// DivisionKey identifies a Division.
type DivisionKey struct {
	Pool string `json:"pool"`
	// Ended is in Unix nanoseconds.
	Ended int64 `json:"ended"`
}

// Division is the children among which a compound pool once divided its slots.
type Division struct {
	Children []Part `json:"children"`
}

// Part is a child, as it is stored.
type Part struct {
	Name   string  `json:"name"`
	Weight float64 `json:"weight"`
}

func divisionOf(children []config.Child) (d Division) {
	for _, child := range children {
		d.Children = append(d.Children, Part(child))
	}
	slices.SortFunc(d.Children, func(a, b Part) int { return strings.Compare(a.Name, b.Name) })
	return d
}

func (d Division) equal(other Division) bool { return slices.Equal(d.Children, other.Children) }

func (d Division) children() (children []config.Child) {
	for _, part := range d.Children {
		children = append(children, config.Child(part))
	}
	return children
}

// recentDivisions is recentChanges for a compound pool. Of equal divisions, it keeps the one that ended last.
func recentDivisions(p, previous *Pool, recorded map[DivisionKey]Division, now time.Time) map[DivisionKey]Division {
	name := p.Config.Name
	all := map[DivisionKey]Division{}
	for key, division := range recorded {
		if key.Pool == name && now.Before(key.time().Add(p.Config.Handoff.For)) {
			all[key] = division
		}
	}
	if previous != nil && len(previous.Children) > 0 {
		if ended := divisionOf(previous.Children); !ended.equal(divisionOf(p.Children)) {
			all[DivisionKey{name, now.UnixNano()}] = ended
		}
	}
	recent := map[DivisionKey]Division{}
	for _, key := range lastEndedFirst(all) {
		if len(recent) < maxDivisions && !slices.ContainsFunc(slices.Collect(maps.Values(recent)), all[key].equal) {
			recent[key] = all[key]
		}
	}
	return recent
}

func (k DivisionKey) time() time.Time { return time.Unix(0, k.Ended) }

func lastEndedFirst(divisions map[DivisionKey]Division) []DivisionKey {
	return slices.SortedFunc(maps.Keys(divisions), func(a, b DivisionKey) int { return cmp.Compare(b.Ended, a.Ended) })
}
