package plan

import (
	"maps"
	"reflect"
	"slices"

	"ringkeeper/internal/config"
)

// way is how some requests are placed before and after.
type way struct {
	from, to string
	rekeyed  bool
}

// lane is some requests of a site that are all handled alike, before and after.
type lane struct {
	site, match string
	way
}

// lanes pairs the rules of two files by the requests that they take.
func lanes(before, after *config.Config) (list []lane) {
	successors := map[string][]*config.Site{}
	for _, name := range slices.Sorted(maps.Keys(after.Sites)) {
		for _, host := range after.Sites[name].Hosts {
			successors[host] = append(successors[host], after.Sites[name])
		}
	}
	for _, name := range slices.Sorted(maps.Keys(before.Sites)) {
		was := before.Sites[name]
		var paired []*config.Site
		for _, host := range was.Hosts {
			for _, is := range successors[host] {
				if !slices.Contains(paired, is) && shareAListener(before, after, was, is) {
					paired, list = append(paired, is), append(list, siteLanes(was, is)...)
				}
			}
		}
	}
	return list
}

// shareAListener knows a listener by its name or, if that has changed, its address.
func shareAListener(before, after *config.Config, was, is *config.Site) bool {
	return slices.ContainsFunc(was.Listeners, func(old string) bool {
		return slices.ContainsFunc(is.Listeners, func(name string) bool {
			return old == name || after.Listeners[old] == nil && before.Listeners[old].Address == after.Listeners[name].Address
		})
	})
}

func siteLanes(was, is *config.Site) (list []lane) {
	old, current := was.Rules(), is.Rules()
	alike := reflect.DeepEqual(old, current)
	seen := map[string]bool{}
	for _, rule := range slices.Concat(old, current) {
		match := ""
		if !rule.Match.Always() {
			match = rule.Match.String()
		}
		if seen[match] {
			continue
		}
		seen[match] = true
		from, to := &rule, &rule
		if !alike {
			from, to = taker(old, rule.Match), taker(current, rule.Match)
		}
		if from != nil && to != nil && (!from.Spread || !to.Spread) {
			list = append(list, lane{is.Name, match, way{from.Pool, to.Pool, rekeyed(from.Handling, to.Handling)}})
		}
	}
	return list
}

// taker returns the first rule that takes all the requests of a match, or nil.
func taker(rules []config.Route, m config.Match) *config.Route {
	if i := slices.IndexFunc(rules, func(r config.Route) bool { return r.Match.Covers(&m) }); i >= 0 {
		return &rules[i]
	}
	return nil
}

// rekeyed leaves ignore_case aside, since that moves only the URLs that have capitals.
func rekeyed(was, is config.Handling) bool {
	return was.Spread != is.Spread || !slices.Equal(was.Key, is.Key)
}
