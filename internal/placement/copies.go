package placement

import (
	"errors"
	"fmt"
	"slices"

	"ringkeeper/internal/config"
)

// ErrUnclaimed is why a URL has no copies: no site has its host.
var ErrUnclaimed = errors.New("no site claims the host")

// Copies returns, for each pool with members that can serve a URL's host on any
// listener, every form in which they may have been asked for the URL.
func (l *Locator) Copies(url string) (map[string][]Object, error) {
	r, err := Request{}.At(url)
	if err != nil {
		return nil, err
	}
	search := copySearch{Locator: l, copies: map[string][]Object{}}
	search.gather(r, nil)
	switch {
	case len(search.copies) > 0:
		return search.copies, nil
	case search.refusal != nil:
		return nil, fmt.Errorf("no cache is asked for %q: %w", url, search.refusal)
	}
	return nil, fmt.Errorf("%w of %q; add it to a site's hosts", ErrUnclaimed, url)
}

// copySearch collects the copies of one URL.
type copySearch struct {
	*Locator
	copies map[string][]Object
	// refusal is why some listener or route passes the URL to no pool.
	refusal error
}

// gather adds the forms of a request at the given pools, or with none at all pools.
// What a cache is asked for, it asks in turn of the pools that are purged before it.
func (s *copySearch) gather(asked Request, only []string) {
	for _, c := range s.directory().serving(asked.Host) {
		r, err := asked.through(c.listener)
		if err != nil {
			s.refusal = err
			continue
		}
		for _, rule := range r.possibleRules(c.site) {
			uri, err := r.forwardedURI(rule)
			if err != nil {
				s.refusal = err
				continue
			}
			for _, leaf := range s.topology.Leaves(rule.Pool) {
				if only != nil && !slices.Contains(only, leaf.Config.Name) {
					continue
				}
				for _, host := range r.possibleHosts(rule) {
					s.add(leaf.Config, Object{host, uri}, asked.object())
				}
			}
		}
	}
}

// add notes a copy in a pool, and follows it to the tiers behind if it differs from what was asked.
func (s *copySearch) add(pool *config.Pool, object, asked Object) {
	if slices.Contains(s.copies[pool.Name], object) {
		return
	}
	s.copies[pool.Name] = append(s.copies[pool.Name], object)
	if pool.Purge == nil || pool.Purge.After == nil || object == asked {
		return
	}
	if onward, err := (Request{}).At("http://" + object.Host + object.URI); err == nil {
		s.gather(onward, pool.Purge.After)
	}
}

// possibleRules returns the rules of a site that some GET of the request's URL can take.
// It adds one for each other pool of the site, which may hold the URL from an earlier file.
func (r Request) possibleRules(site *config.Site) (possible []config.Handling) {
	rules, reached := site.Rules(), map[string]bool{}
	for _, rule := range rules {
		if !r.meetsRoute(urlPart(rule.Match)) {
			continue
		}
		possible = append(possible, rule.Handling)
		reached[rule.Pool] = true
		if r.urlDecides(rule.Match) {
			break
		}
	}
	for _, rule := range rules {
		if !reached[rule.Pool] {
			possible = append(possible, rule.Handling)
			reached[rule.Pool] = true
		}
	}
	return possible
}

// urlDecides reports whether a Match asks nothing of a GET but its URL.
func (r Request) urlDecides(m config.Match) bool {
	gets := m.Methods == nil || slices.Contains(m.Methods, r.Method)
	return gets && m.Headers == nil && m.Cookie == "" && m.Client == nil
}

// possibleHosts returns each Host that a rule may send for the request's URL.
func (r Request) possibleHosts(rule config.Handling) (hosts []string) {
	current := []string{r.Authority}
	for _, change := range rule.Headers {
		may := r.meets(urlPart(change.Match))
		sure := may && r.urlDecides(change.Match)
		if host, sets := change.Set["host"]; sets && sure {
			current = []string{host}
		} else if sets && may {
			current = append(current, host)
		}
		if may && change.Last {
			if hosts = append(hosts, current...); sure {
				return hosts
			}
		}
	}
	return append(hosts, current...)
}
