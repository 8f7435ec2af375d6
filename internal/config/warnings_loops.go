package config

import (
	"net/netip"
	"strings"
)

// warnAboutLoops finds the members that are a listener which routes to their own pool.
// A member that is any other listener is the next tier of a chain.
func (d *decoder) warnAboutLoops(cfg *Config) {
	byPort := map[uint16][]*Listener{}
	for _, l := range inFileOrder(d, cfg.Listeners) {
		byPort[l.Address.Port()] = append(byPort[l.Address.Port()], l)
	}
	sitesOf := sitesByPool(cfg)
	for _, p := range cfg.Pools {
		for m := range p.Listed {
			for _, l := range byPort[m.Address.Port] {
				if l.receives(m.Address) && anyServedOn(sitesOf[p.Name], l) {
					d.warnings.add(d.locations[&m.Address].value,
						"member %s is the address of listener %s, which routes to this pool, so requests would loop; "+
							"give the address of the cache or origin",
						m.Address, quote(l.Name))
					break
				}
			}
		}
	}
}

// sitesByPool returns the sites that route to each pool, or to a parent of it.
func sitesByPool(cfg *Config) map[string][]*Site {
	sites := map[string][]*Site{}
	for _, s := range cfg.Sites {
		routed := map[string]bool{}
		for _, r := range s.Rules() {
			if !r.Answers() {
				routed[r.Pool] = true
			}
		}
		for name := range routed {
			sites[name] = append(sites[name], s)
			for _, child := range cfg.Pools[name].Children {
				sites[child.Name] = append(sites[child.Name], s)
			}
		}
	}
	return sites
}

func anyServedOn(sites []*Site, l *Listener) bool {
	for _, s := range sites {
		if _, served := firstShared(s.Listeners, []string{l.Name}); served {
			return true
		}
	}
	return false
}

// receives reports whether a proxy that connects to an address surely reaches its own listener.
// The file does not give a proxy's addresses, so only loopback counts for a wildcard.
func (l *Listener) receives(a Address) bool {
	own := l.Address.Addr()
	if strings.TrimSuffix(a.Host, ".") == "localhost" {
		return own.IsUnspecified() || own == netip.IPv6Loopback() || own.String() == "127.0.0.1"
	}
	target, literal := a.Literal()
	if !literal || !Overlap(l.Address, target) {
		return false
	}
	return !own.IsUnspecified() || target.Addr().IsLoopback()
}
