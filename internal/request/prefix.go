package request

import (
	"fmt"
	"slices"

	"ringkeeper/internal/config"
)

// Prefixes returns, for each pool with members that can serve a request's host, how the objects begin
// whose URLs begin as the request's does. It fails if a site changes paths, unless the prefix is the whole host.
func (l *Reader) Prefixes(r Request) (map[string][]Object, error) {
	bindings := l.directory().serving(r.Host)
	if len(bindings) == 0 {
		return nil, fmt.Errorf("%w %q; add it to a site's hosts", ErrUnclaimed, r.Host)
	}
	// A tier gets the host that the one before it has sent.
	hosts := []string{r.Authority}
	prefixes := map[string][]Object{}
	for i := 0; i < len(hosts); i++ {
		onward, err := Request{}.At("http://" + hosts[i])
		if err != nil {
			continue
		}
		for _, b := range l.directory().serving(onward.Host) {
			for _, rule := range b.site.Rules() {
				if r.URI != "/" && (len(rule.Rewrite) > 0 || rule.Forward != config.ForwardOriginal) {
					return nil, fmt.Errorf("site %s changes the URLs that its caches store, so a prefix may not cover them; "+
						"purge each URL, or all of the host", b.site.Name)
				}
				for _, host := range sentHosts(hosts[i], rule.Handling) {
					if !slices.Contains(hosts, host) {
						hosts = append(hosts, host)
					}
					for _, leaf := range l.topology.Leaves(rule.Pool) {
						name := leaf.Config.Name
						prefixes[name] = append(prefixes[name], Object{host, r.URI}, Object{host, r.rawURI})
					}
				}
			}
		}
	}
	return prefixes, nil
}

// sentHosts returns each Host that a rule may send for some request to a host.
func sentHosts(host string, rule config.Handling) []string {
	hosts := []string{host}
	for _, change := range rule.Headers {
		if other, sets := change.Set["host"]; sets {
			hosts = append(hosts, other)
		}
	}
	return hosts
}
