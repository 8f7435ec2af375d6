package request

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// binding is a site that serves a host pattern on one listener.
type binding struct {
	listener *config.Listener
	site     *config.Site
	pattern  string
}

// directory finds the site that serves a request, as Envoy's virtual hosts do.
type directory struct {
	cfg      *config.Config
	bindings map[string][]binding // by host pattern
	// memberOf has the pools that list a listener's address as a member.
	memberOf map[netip.AddrPort][]*config.Pool
}

func newDirectory(cfg *config.Config) directory {
	d := directory{cfg, map[string][]binding{}, poolsByListenerAddress(cfg)}
	for _, site := range cfg.Sites {
		for _, host := range site.Hosts {
			for _, name := range site.Listeners {
				d.bindings[host] = append(d.bindings[host], binding{cfg.Listeners[name], site, host})
			}
		}
	}
	for _, bindings := range d.bindings {
		slices.SortFunc(bindings, func(a, b binding) int { return strings.Compare(a.listener.Name, b.listener.Name) })
	}
	return d
}

// find returns the bindings of a request's host, on its listener if it names one. There is at least one.
func (d directory) find(r Request) ([]binding, error) {
	bindings := d.serving(r.Host)
	if len(bindings) > 0 && r.Listener == "" {
		return bindings, nil
	}
	if err := CheckListener(d.cfg, r.Listener); err != nil {
		return nil, err
	}
	if len(bindings) == 0 {
		return nil, fmt.Errorf("no site claims the host %q, so it gets 404; add it to a site's hosts", r.Host)
	}
	bindings = filter(bindings, func(b binding) bool { return b.listener.Name == r.Listener })
	if len(bindings) == 0 {
		return nil, fmt.Errorf("no site claims the host %q on listener %s, so it gets 404 there; "+
			"name another listener, or add this one to the site's listeners", r.Host, r.Listener)
	}
	return bindings, nil
}

// CheckListener returns an error unless a name is empty, or that of one of a file's listeners.
func CheckListener(cfg *config.Config, name string) error {
	if name == "" || cfg.Listeners[name] != nil {
		return nil
	}
	names := strings.Join(slices.Sorted(maps.Keys(cfg.Listeners)), ", ")
	return fmt.Errorf("there is no listener %.255q; use one of %s", name, names)
}

// serving returns the most specific binding for a host at each listener, the most specific first.
func (d directory) serving(host string) (bindings []binding) {
	served := map[*config.Listener]bool{}
	for _, pattern := range config.HostPatterns(host) {
		for _, c := range d.bindings[pattern] {
			if !served[c.listener] {
				bindings = append(bindings, c)
			}
			served[c.listener] = true
		}
	}
	return bindings
}

// PoolsOf returns the pools with members to which any listener can send a request with
// the given Host header, whatever its path, and whether any site claims the host.
// A site for "*" does not claim an IP address or localhost: a caller that sends one
// means the server that it calls, and no site in particular.
func (l *Reader) PoolsOf(hostHeader string) (pools []string, claimed bool) {
	r, err := Request{}.At("http://" + hostHeader)
	if err != nil {
		return nil, false
	}
	if r.NamesAServer() && l.directory().bindings[r.Host] == nil {
		return nil, false
	}
	bindings := l.directory().serving(r.Host)
	for _, b := range bindings {
		for _, rule := range b.site.Rules() {
			for _, leaf := range l.topology.Leaves(rule.Pool) {
				pools = append(pools, leaf.Config.Name)
			}
		}
	}
	slices.Sort(pools)
	return slices.Compact(pools), len(bindings) > 0
}

// matchingRule returns the index of the first of a site's rules that matches a request.
func (l *Reader) matchingRule(site *config.Site, r Request) (int, error) {
	common := config.IsCommonMethod(r.Method)
	for i, rule := range site.Rules() {
		namesMethods := len(rule.Match.Methods) > 0
		if (common || namesMethods) && l.matchesRoute(r, rule.Match) {
			return i, nil
		}
	}
	if !common {
		return 0, fmt.Errorf("no route of site %q that matches names the method %s, so it gets 400; "+
			"add it to a route's methods", site.Name, r.Method)
	}
	return 0, fmt.Errorf("no route of site %q matches, so it gets 404; "+
		"add a route or give the site a pool", site.Name)
}
