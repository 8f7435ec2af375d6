package plan

import (
	"maps"
	"reflect"
	"slices"

	"ringkeeper/internal/config"
)

// transition is the pool that some requests go to before and after an edit.
type transition struct {
	from, to string
	// rekeyed is set if their key changes too.
	rekeyed bool
}

// routePair is the requests of a site that share one rule before an edit and one after it.
type routePair struct {
	site string
	// match is empty for the requests that no route takes.
	match string
	transition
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
	var pairs []routePair
	for _, name := range slices.Sorted(maps.Keys(before.Sites)) {
		oldSite := before.Sites[name]
		var paired []*config.Site
		for _, host := range oldSite.Hosts {
			for _, newSite := range newSitesByHost[host] {
				if !slices.Contains(paired, newSite) && shareListener(before, after, oldSite, newSite) {
					paired = append(paired, newSite)
					pairs = append(pairs, pairSiteRoutes(oldSite, newSite)...)
				}
			}
		}
	}
	return pairs
}

// shareListener reports whether two sites have a listener in common. A listener is
// identified by its name or, if the new file lacks that name, by its address.
func shareListener(before, after *config.Config, oldSite, newSite *config.Site) bool {
	for _, oldName := range oldSite.Listeners {
		nameGone := after.Listeners[oldName] == nil
		for _, newName := range newSite.Listeners {
			if oldName == newName {
				return true
			}
			if nameGone && before.Listeners[oldName].Address == after.Listeners[newName].Address {
				return true
			}
		}
	}
	return false
}

// pairSiteRoutes returns a pair for each distinct match in either site. It leaves out the
// requests that one side does not serve, and those that have no owner on either side.
func pairSiteRoutes(oldSite, newSite *config.Site) []routePair {
	oldRules, newRules := oldSite.Rules(), newSite.Rules()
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
		if from == nil || to == nil || from.Answers() || to.Answers() || from.Spread && to.Spread {
			continue
		}
		change := transition{from: from.Pool, to: to.Pool, rekeyed: rekeyed(from.Handling, to.Handling)}
		pairs = append(pairs, routePair{newSite.Name, match, change})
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
