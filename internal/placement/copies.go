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
	copies := map[string][]Object{}
	if l.gather(r, nil, copies); len(copies) == 0 {
		return nil, fmt.Errorf("%w of %q; add it to a site's hosts", ErrUnclaimed, url)
	}
	return copies, nil
}

// gather adds the forms of a request at the given pools, or with none at all pools.
// What a cache is asked for, it asks in turn of the pools that are purged before it.
func (l *Locator) gather(r Request, only []string, copies map[string][]Object) {
	for _, site := range l.directory().sites(r.Host) {
		rules, reached := site.Rules(), map[string]bool{}
		live := len(rules)
		if i := slices.IndexFunc(rules, func(rule config.Route) bool { _, sure := r.mayMeet(rule.Match); return sure }); i >= 0 {
			live = i + 1
		}
		// A pool that the URL cannot reach today may hold it from an earlier file.
		for _, reachable := range []bool{true, false} {
			for i, rule := range rules {
				if may, _ := r.mayMeet(rule.Match); reachable && (!may || i >= live) || !reachable && reached[rule.Pool] {
					continue
				}
				reached[rule.Pool] = true
				for _, leaf := range l.topology.Leaves(rule.Pool) {
					if only == nil || slices.Contains(only, leaf.Config.Name) {
						l.addCopies(leaf.Config, r, rule.Handling, copies)
					}
				}
			}
		}
	}
}

func (l *Locator) addCopies(pool *config.Pool, r Request, rule config.Handling, copies map[string][]Object) {
	uri := r.forwardedURI(rule)
	for _, host := range r.possibleHosts(rule) {
		object := Object{host, uri}
		if slices.Contains(copies[pool.Name], object) {
			continue
		}
		copies[pool.Name] = append(copies[pool.Name], object)
		if pool.Purge != nil && pool.Purge.After != nil && object != r.object() {
			if onward, err := (Request{}).At("http://" + host + uri); err == nil {
				l.gather(onward, pool.Purge.After, copies)
			}
		}
	}
}

// mayMeet reports whether some GET of the request's URL meets a Match, and whether all do.
func (r Request) mayMeet(m config.Match) (may, sure bool) {
	may = r.meets(config.Match{Prefix: m.Prefix, Path: m.Path, Regex: m.Regex})
	gets := m.Methods == nil || slices.Contains(m.Methods, r.Method)
	return may, may && gets && m.Headers == nil && m.Cookie == "" && m.Client == nil
}

// possibleHosts returns each Host that a rule may send for the request's URL.
func (r Request) possibleHosts(rule config.Handling) (hosts []string) {
	current := []string{r.Authority}
	for _, change := range rule.Headers {
		may, sure := r.mayMeet(change.Match)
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
