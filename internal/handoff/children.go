package handoff

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
)

// maxChildSets is how many earlier sets of children a compound pool remembers.
const maxChildSets = 8

// ChildSetKey identifies a ChildSet. It is a key in the store.
type ChildSetKey struct {
	Pool string `json:"pool"`
	// Ended is in Unix nanoseconds.
	Ended int64 `json:"ended"`
}

// EndedAt returns when the pool stopped using the set.
func (k ChildSetKey) EndedAt() time.Time { return time.Unix(0, k.Ended) }

// ChildSet is the children that once served a compound pool, sorted by name. It is a value in the store.
type ChildSet struct {
	Children []storedChild `json:"children"`
}

type storedChild struct {
	Name   string  `json:"name"`
	Weight float64 `json:"weight"`
}

func childSetOf(children []config.Child) (set ChildSet) {
	for _, child := range children {
		set.Children = append(set.Children, storedChild(child))
	}
	slices.SortFunc(set.Children, func(a, b storedChild) int { return strings.Compare(a.Name, b.Name) })
	return set
}

func (s ChildSet) equal(other ChildSet) bool { return slices.Equal(s.Children, other.Children) }

func (s ChildSet) children() (children []config.Child) {
	for _, child := range s.Children {
		children = append(children, config.Child(child))
	}
	return children
}

// ChildHistory is the sets of children that compound pools have lately stopped using.
type ChildHistory map[ChildSetKey]ChildSet

// After returns a new history, of one pool whose serving children have gone from one list to another.
// It leaves out the sets whose time is up, and of equal sets it keeps the one that ended last.
func (h ChildHistory) After(pool *config.Pool, before, after []config.Child, now time.Time) ChildHistory {
	all := ChildHistory{}
	for key, set := range h {
		if key.Pool == pool.Name && now.Before(key.EndedAt().Add(pool.Handoff.For)) {
			all[key] = set
		}
	}
	if ended := childSetOf(before); len(before) > 0 && !ended.equal(childSetOf(after)) {
		all[ChildSetKey{pool.Name, now.UnixNano()}] = ended
	}
	recent := ChildHistory{}
	for _, key := range all.latestFirst() {
		if len(recent) < maxChildSets && !slices.ContainsFunc(slices.Collect(maps.Values(recent)), all[key].equal) {
			recent[key] = all[key]
		}
	}
	return recent
}

func (h ChildHistory) latestFirst() []ChildSetKey {
	return slices.SortedFunc(maps.Keys(h), func(a, b ChildSetKey) int { return cmp.Compare(b.Ended, a.Ended) })
}
