package ads

import (
	"slices"
	"time"

	"ringkeeper/internal/snapshot"
)

// feed is what we know of one proxy's resources of one type.
type feed struct {
	// open is set once the proxy has asked for the type.
	open bool
	// The proxy wants every resource, or else those in names, which is sorted.
	wildcard bool
	names    []string
	// owed holds names that the proxy waits for, even if it has them already.
	owed map[string]bool
	// named is set once it has given any name, and digest tells whether a list is the last one again.
	named  bool
	digest uint64
	// unknown holds the names of which it has yet to be told whether they exist.
	unknown []string

	// held is what the proxy has accepted. It is nil while that is unknown.
	held *snapshot.Set
	// flight is the update that the proxy has not answered. There is at most one.
	flight *update
	// refused is the last update, if the proxy rejected it, and reason is why.
	// Envoy applies the good part of an update, so held is then in doubt.
	refused *update
	reason  string
}

// update takes a proxy to a new set of resources of one type.
type update struct {
	kind snapshot.Type
	set  *snapshot.Set
	// changed is the part of set that the proxy lacks or waits for.
	changed []*snapshot.Resource
	// view is the one that the update was made from.
	view *snapshot.View
	// removed names what it is to drop or stop waiting for, under the delta protocol.
	removed []string
	nonce   string
	made    time.Time
}

// subscribe replaces the names that the proxy wants. It is owed each new one.
// It takes over the slice, unless that lists exactly what is on offer.
func (f *feed) subscribe(wildcard bool, names []string, offer *snapshot.Set) {
	if wildcard && f.open && !f.wildcard {
		f.held = nil // it may have dropped them all
	}
	f.open, f.wildcard = true, wildcard
	slices.Sort(names)
	if names = slices.Compact(names); slices.Equal(names, offer.Names()) {
		names = offer.Names() // so that all proxies share one copy
	}
	owed := map[string]bool{}
	for _, name := range names {
		if f.owed[name] || !f.wants(name) {
			owed[name] = true
		}
	}
	if f.names, f.owed = names, owed; len(owed) == 0 {
		f.owed = nil
	}
}

func (f *feed) owe(name string) {
	if f.owed == nil {
		f.owed = map[string]bool{}
	}
	f.owed[name] = true
}

func (f *feed) wants(name string) bool {
	_, found := slices.BinarySearch(f.names, name)
	return found
}

// share returns the part of a set that the proxy has asked for.
func (f *feed) share(set *snapshot.Set) *snapshot.Set {
	if f.wildcard || f.wantsExactly(set) {
		return set
	}
	return snapshot.NewSet(slices.DeleteFunc(slices.Clone(set.All()), func(r *snapshot.Resource) bool { return !f.wants(r.Name) }))
}

func (f *feed) wantsExactly(set *snapshot.Set) bool {
	names := set.Names()
	return len(names) == len(f.names) && (len(names) == 0 || &names[0] == &f.names[0] || slices.Equal(names, f.names))
}

// gather builds a set from a choice, which may be nil, for each name wanted.
func (f *feed) gather(choose func(name string) *snapshot.Resource) *snapshot.Set {
	resources := make([]*snapshot.Resource, 0, len(f.names))
	for _, name := range f.names {
		if r := choose(name); r != nil {
			resources = append(resources, r)
		}
	}
	return snapshot.NewSet(resources)
}

// newest returns what the proxy was last sent, whatever it made of it.
func (f *feed) newest() *snapshot.Set {
	switch {
	case f.flight != nil:
		return f.flight.set
	case f.refused != nil:
		return f.refused.set
	default:
		return f.held
	}
}

// content reports whether the proxy has all of a set, wants all of it, and waits for nothing.
func (f *feed) content(set *snapshot.Set) bool {
	return f.refused == nil && f.owed == nil && f.held.Version() == set.Version() && (f.wildcard || len(f.names) == len(set.All()))
}

// lacks returns the resources of want that must be sent, and whether to send
// at all. A rejected set is not sent again.
func (f *feed) lacks(want *snapshot.Set) (changed []*snapshot.Resource, send bool) {
	owed := false
	for name := range f.owed {
		owed = owed || want.Get(name) != nil
	}
	switch {
	case !owed && want.Version() == f.newest().Version():
		return nil, false
	case f.refused != nil:
		return want.All(), true
	case !owed:
		return want.Without(f.held), true
	}
	for _, r := range want.All() {
		if f.owed[r.Name] || !r.Same(f.held.Get(r.Name)) {
			changed = append(changed, r)
		}
	}
	return changed, true
}

// has reports whether the proxy holds all of a set, and is not about to lose any of it.
func (f *feed) has(set *snapshot.Set) bool {
	for name := range f.owed {
		if set.Get(name) != nil {
			return false
		}
	}
	return f.refused == nil && len(set.Without(f.held)) == 0 && len(set.Without(f.newest())) == 0
}
