package config

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// shadowEffort bounds the pairs of routes that are compared for one file.
const shadowEffort = 20_000_000

// warnOfRoutes finds the routes that contradict themselves, and those whose every
// request an earlier one takes.
func (d *decoder) warnOfRoutes(routes []Route) {
	starts := make([]string, len(routes))
	for i := range routes {
		at := d.places[&routes[i]].key
		var possible bool
		if starts[i], possible = routes[i].Match.start(); !possible {
			d.warnings.add(at, "this route never matches, as no URL meets its prefix, path and regex, each from the first slash; mend them, or begin a regex with .*")
			continue
		}
		for j := 0; j < i && d.compared < shadowEffort; j++ {
			if d.compared++; strings.HasPrefix(starts[i], starts[j]) && routes[j].Match.covers(&routes[i].Match, starts[i]) {
				d.warnings.add(at, "this route never matches, as the route on line %d takes its requests; move it above that one", d.places[&routes[j]].key.line)
				break
			}
		}
	}
}

// start returns the text with which every URL that matches begins, if any can.
func (m *Match) start() (longest string, possible bool) {
	starts := []string{"/", m.Prefix, m.Path[:strings.IndexAny(m.Path+"*", "*?")]}
	if m.Regex != "" {
		literal, _ := regexp.MustCompile(string(m.Regex)).LiteralPrefix()
		starts = append(starts, literal)
	}
	longest = slices.MaxFunc(starts, func(a, b string) int { return len(a) - len(b) })
	return longest, !slices.ContainsFunc(starts, func(s string) bool { return !strings.HasPrefix(longest, s) })
}

// covers is Covers, given the text with which other's URLs begin.
func (m *Match) covers(other *Match, start string) bool {
	head, open := strings.CutSuffix(m.Path, "*")
	open = open && !strings.ContainsAny(head, "*?") && strings.HasPrefix(start, head)
	for name, test := range m.Headers {
		if theirs, tested := other.Headers[name]; !tested || theirs != test && (test.Exact || theirs.Present != test.Present) {
			return false
		}
	}
	for _, network := range other.Client {
		wider := func(p netip.Prefix) bool { return p.Bits() <= network.Bits() && p.Contains(network.Addr()) }
		if m.Client != nil && !slices.ContainsFunc(m.Client, wider) {
			return false
		}
	}
	return strings.HasPrefix(start, m.Prefix) &&
		(m.Path == "" || m.Path == other.Path || open) &&
		(m.Regex == "" || m.Regex == other.Regex || m.Regex == ".*") &&
		(m.Cookie == "" || m.Cookie == other.Cookie) &&
		(m.Client == nil || other.Client != nil) &&
		(m.Methods == nil || other.Methods != nil && !slices.ContainsFunc(other.Methods, func(s string) bool { return !slices.Contains(m.Methods, s) }))
}

// Covers reports whether m surely meets every request that other does.
func (m *Match) Covers(other *Match) bool {
	start, _ := other.start()
	return m.covers(other, start)
}
