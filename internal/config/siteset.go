package config

import (
	"crypto/sha256"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// SiteSet is all the sites that have the same listeners and the same rules. They differ
// only in their names and hosts, so proxies need one copy of the rules for all of them.
type SiteSet struct {
	// First is the site whose name sorts first. Its name, listeners and rules stand for the set's.
	First *Site
	// ByHost has the site of each host pattern.
	ByHost map[string]*Site
}

// Hosts returns the host patterns of all the sites, sorted.
func (s *SiteSet) Hosts() []string { return sortedKeys(s.ByHost) }

// SiteFor returns the site that has served a request which a proxy routed by the set's rules.
// The host is in lower case, and may have a port. If no site lists it, as when a filter has
// changed it, the result is the first site.
func (s *SiteSet) SiteFor(host string) *Site {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	for _, pattern := range HostPatterns(host) {
		if site := s.ByHost[pattern]; site != nil {
			return site
		}
	}
	return s.First
}

// HostPatterns lists the host patterns that cover a host, or another pattern, closest first.
func HostPatterns(host string) []string {
	const longestPattern = 255
	list := []string{host}
	for i := max(1, len(host)-longestPattern); i < len(host); i++ {
		if host[i] == '.' {
			list = append(list, "*"+host[i:])
		}
	}
	return append(list, "*")
}

// DistinctSiteSets returns each set once, in the order of their first sites' names.
func (c *Config) DistinctSiteSets() (sets []*SiteSet) {
	for _, name := range sortedKeys(c.SiteSets) {
		if set := c.SiteSets[name]; set.First.Name == name {
			sets = append(sets, set)
		}
	}
	return sets
}

// findSiteSets returns the set of each site, by the site's name.
func findSiteSets(sites map[string]*Site) map[string]*SiteSet {
	sets := make(map[string]*SiteSet, len(sites))
	byDigest := map[[sha256.Size]byte][]*SiteSet{}
	for _, name := range sortedKeys(sites) {
		site := sites[name]
		routing := routingOf(site)
		// The digest only narrows the search, so it does no harm if JSON leaves something out.
		text, _ := json.Marshal(routing)
		digest := sha256.Sum256(text)
		i := slices.IndexFunc(byDigest[digest], func(s *SiteSet) bool { return reflect.DeepEqual(routingOf(s.First), routing) })
		if i < 0 {
			i = len(byDigest[digest])
			byDigest[digest] = append(byDigest[digest], &SiteSet{First: site, ByHost: map[string]*Site{}})
		}
		set := byDigest[digest][i]
		for _, host := range site.Hosts {
			set.ByHost[host] = site
		}
		sets[name] = set
	}
	return sets
}

// routingOf returns a site without its name and hosts.
func routingOf(site *Site) Site {
	routing := *site
	routing.Name = ""
	routing.Hosts = nil
	return routing
}
