package snapshot

import (
	"maps"
	"slices"

	"ringkeeper/internal/config"
)

// layout says which listener uses what, and which group gets which listener.
// It follows from the pool file alone.
type layout struct {
	sites map[string][]*config.Site // by listener, sorted by name
	// changeable lists, for each listener, the pools whose routes can change without an edit.
	changeable map[string][]string
	// groups holds each group that a listener names.
	groups map[string]selection
	// others is for the groups that none names, and everyone for all at once.
	others, everyone selection
	// busyPools lists the pools in use that can be busy.
	busyPools []string
}

// selection lists, in order, what some proxies get.
type selection struct {
	listeners []string
	// pools have members of their own; a compound pool counts as its children.
	pools []string
}

func newLayout(cfg *config.Config) *layout {
	l := &layout{sites: map[string][]*config.Site{}, changeable: map[string][]string{}, groups: map[string]selection{}}
	routed := map[string]map[string]bool{}
	for name := range cfg.Listeners {
		routed[name] = map[string]bool{}
	}
	for _, name := range slices.Sorted(maps.Keys(cfg.Sites)) {
		site := cfg.Sites[name]
		for _, listener := range site.Listeners {
			l.sites[listener] = append(l.sites[listener], site)
			for _, rule := range site.Rules() {
				if pool := cfg.Pools[rule.Pool]; !routed[listener][rule.Pool] && (pool.Compound() || pool.Hot) {
					l.changeable[listener] = append(l.changeable[listener], rule.Pool)
				}
				routed[listener][rule.Pool] = true
			}
		}
	}

	gather := func(gets func(*config.Listener) bool) selection {
		var listeners []string
		pools := map[string]bool{}
		for _, name := range slices.Sorted(maps.Keys(cfg.Listeners)) {
			if !gets(cfg.Listeners[name]) {
				continue
			}
			listeners = append(listeners, name)
			for pool := range routed[name] {
				if !cfg.Pools[pool].Compound() {
					pools[pool] = true
				}
				for _, child := range cfg.Pools[pool].Children {
					pools[child.Name] = true
				}
			}
		}
		return selection{listeners, slices.Sorted(maps.Keys(pools))}
	}
	for _, listener := range cfg.Listeners {
		for _, group := range listener.Groups {
			if _, done := l.groups[group]; !done {
				l.groups[group] = gather(func(other *config.Listener) bool { return other.Serves(group) })
			}
		}
	}
	l.others = gather(func(other *config.Listener) bool { return len(other.Groups) == 0 })
	l.everyone = gather(func(*config.Listener) bool { return true })
	l.busyPools = slices.DeleteFunc(slices.Clone(l.everyone.pools), func(pool string) bool { return cfg.Pools[pool].Busy == nil })
	return l
}
