package plan

import (
	"maps"
	"reflect"
	"slices"

	"ringkeeper/internal/config"
)

// transition is the pool that some requests go to before and after an edit.
type transition struct {
	// to is empty if they lose their site, or match none of its routes.
	from, to string
	// rekeyed is set if their key changes too.
	rekeyed bool
	// spread is set if they have no owner on either side.
	spread bool
}

// routePair is the requests of a site that share one rule before an edit and one after it.
type routePair struct {
	oldSite, site string
	// match is empty for the requests that no route takes.
	match string
	// hosts are those of the old site that these requests are for.
	hosts []string
	transition
}

// destination is the site that gets a host after an edit. The zero value stands for none.
type destination struct {
	site *config.Site
	// fallback is set if the site does not list the host, and gets it through a wider pattern.
	fallback bool
}

// pairRoutes pairs the rules of two files by the requests that they take. Two sites
// are paired if they share a host and a listener, whatever their names.
func pairRoutes(before, after *config.Config) []routePair {
	newSitesByHost := map[string][]*config.Site{}
	for _, name := range slices.Sorted(maps.Keys(after.Sites)) {
		for _, host := range after.Sites[name].Hosts {
			newSitesByHost[host] = append(newSitesByHost[host], after.Sites[name])
		}
	}
	listeners := matchListeners(before, after)
	var pairs []routePair
	for _, name := range slices.Sorted(maps.Keys(before.Sites)) {
		oldSite := before.Sites[name]
		var order []destination
		hosts := map[destination][]string{}
		for _, host := range oldSite.Hosts {
			for _, d := range destinations(host, oldSite, newSitesByHost, listeners) {
				if hosts[d] == nil {
					order = append(order, d)
				}
				hosts[d] = append(hosts[d], host)
			}
		}
		for _, d := range order {
			pairs = append(pairs, pairSiteRoutes(oldSite, d, hosts[d])...)
		}
	}
	return pairs
}

// destinations returns where one of a site's hosts goes after an edit. There is at least one.
func destinations(host string, old *config.Site, newSites map[string][]*config.Site, listeners successors) []destination {
	for _, pattern := range config.HostPatterns(host) {
		var found []destination
		for _, site := range newSites[pattern] {
			if listeners.share(old, site) {
				found = append(found, destination{site, pattern != host})
			}
		}
		if found != nil {
			return found
		}
	}
	return []destination{{}}
}

// successors maps each listener before an edit to those that take its place.
type successors map[string][]string

// matchListeners identifies a listener by its name or, if the new file lacks that name,
// by its address. Failing both, any listener that the edit adds may have taken its place.
func matchListeners(before, after *config.Config) successors {
	newNames := slices.Sorted(maps.Keys(after.Listeners))
	added := slices.DeleteFunc(slices.Clone(newNames), func(name string) bool { return before.Listeners[name] != nil })
	matched := successors{}
	for name, old := range before.Listeners {
		if after.Listeners[name] != nil {
			matched[name] = []string{name}
			continue
		}
		for _, newName := range newNames {
			if after.Listeners[newName].Address == old.Address {
				matched[name] = append(matched[name], newName)
			}
		}
		if matched[name] == nil {
			matched[name] = added
		}
	}
	return matched
}

// share reports whether two sites have a listener in common.
func (s successors) share(oldSite, newSite *config.Site) bool {
	servesNew := func(name string) bool { return slices.Contains(newSite.Listeners, name) }
	return slices.ContainsFunc(oldSite.Listeners, func(name string) bool { return slices.ContainsFunc(s[name], servesNew) })
}

// pairSiteRoutes returns a pair for each distinct match in either site. It leaves out the requests
// that reached no pool, and those that their own site is told to answer.
func pairSiteRoutes(oldSite *config.Site, d destination, hosts []string) []routePair {
	oldRules := oldSite.Rules()
	var newRules []config.Route
	if d.site != nil {
		newRules = d.site.Rules()
	}
	unchanged := reflect.DeepEqual(oldRules, newRules)
	seen := map[string]bool{}
	var pairs []routePair
	for _, rule := range slices.Concat(oldRules, newRules) {
		match := ""
		if !rule.Match.Always() {
			match = rule.Match.String()
		}
		if seen[match] {
			continue
		}
		seen[match] = true
		from, to := &rule, &rule
		if !unchanged {
			from = firstCovering(oldRules, rule.Match)
			to = firstCovering(newRules, rule.Match)
		}
		switch {
		case from == nil || from.Answers():
		case to == nil || to.Answers() && d.fallback:
			pairs = append(pairs, routePair{oldSite.Name, oldSite.Name, match, hosts, transition{from: from.Pool}})
		case to.Answers():
		default:
			change := transition{from: from.Pool, to: to.Pool, rekeyed: rekeyed(from.Handling, to.Handling)}
			change.spread = from.Spread && to.Spread
			pairs = append(pairs, routePair{oldSite.Name, d.site.Name, match, hosts, change})
		}
	}
	return pairs
}

// firstCovering returns the first rule that takes all the requests of a match, or nil.
func firstCovering(rules []config.Route, m config.Match) *config.Route {
	for i := range rules {
		if rules[i].Match.Covers(&m) {
			return &rules[i]
		}
	}
	return nil
}

// rekeyed reports whether the key changes. It does not count ignore_case or query, which
// move only the URLs that they respell.
func rekeyed(before, after config.Handling) bool {
	return before.Spread != after.Spread || !slices.Equal(before.Key, after.Key)
}
