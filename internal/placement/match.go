package placement

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// claim is a site's hold on a host pattern at one listener.
type claim struct {
	listener *config.Listener
	site     *config.Site
}

// directory finds the site that serves a request, as Envoy's virtual hosts do.
type directory struct {
	cfg    *config.Config
	claims map[string][]claim // by host pattern
}

func newDirectory(cfg *config.Config) directory {
	d := directory{cfg, map[string][]claim{}}
	for _, site := range cfg.Sites {
		for _, host := range site.Hosts {
			for _, name := range site.Listeners {
				d.claims[host] = append(d.claims[host], claim{cfg.Listeners[name], site})
			}
		}
	}
	for _, claims := range d.claims {
		slices.SortFunc(claims, func(a, b claim) int { return strings.Compare(a.listener.Name, b.listener.Name) })
	}
	return d
}

// find returns the closest claim on a request's host. If the request names no
// listener, one on the URL's port comes first, then the first by name.
func (d directory) find(r Request) (claim, error) {
	if r.Listener != "" && d.cfg.Listeners[r.Listener] == nil {
		names := strings.Join(slices.Sorted(maps.Keys(d.cfg.Listeners)), ", ")
		return claim{}, fmt.Errorf("there is no listener %q; use one of %s", r.Listener, names)
	}
	var candidates []claim
	for _, pattern := range patterns(r.Host) {
		for _, c := range d.claims[pattern] {
			if r.Listener == "" || r.Listener == c.listener.Name {
				candidates = append(candidates, c)
			}
		}
	}
	if len(candidates) == 0 {
		return claim{}, fmt.Errorf("no site claims the host %q, so it gets 404; add it to a site's hosts", r.Host)
	}
	onPort := slices.IndexFunc(candidates, func(c claim) bool { return c.listener.Address.Port() == r.Port })
	return candidates[max(onPort, 0)], nil
}

// serving returns the closest claim on a host at each listener.
func (d directory) serving(host string) (claims []claim) {
	served := map[*config.Listener]bool{}
	for _, pattern := range patterns(host) {
		for _, c := range d.claims[pattern] {
			if !served[c.listener] {
				claims = append(claims, c)
			}
			served[c.listener] = true
		}
	}
	return claims
}

// patterns lists the host patterns that cover a host, closest first.
func patterns(host string) []string {
	list := []string{host}
	for i := 1; i < len(host); i++ {
		if host[i] == '.' {
			list = append(list, "*"+host[i:])
		}
	}
	return append(list, "*")
}

// handling returns that of the first of a site's rules to match a request.
func handling(site *config.Site, r Request) (config.Handling, error) {
	common := config.IsCommonMethod(r.Method)
	for _, rule := range site.Rules() {
		namesMethods := len(rule.Match.Methods) > 0
		if (common || namesMethods) && r.meetsRoute(rule.Match) {
			return rule.Handling, nil
		}
	}
	if !common {
		return config.Handling{}, fmt.Errorf("no route of site %q that matches names the method %s, so it gets 400; "+
			"add it to a route's methods", site.Name, r.Method)
	}
	return config.Handling{}, fmt.Errorf("no route of site %q matches, so it gets 404; add a route or give the site a pool", site.Name)
}
