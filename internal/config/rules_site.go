package config

import (
	"net/netip"
	"reflect"
	"slices"
)

func (d *decoder) checkListeners(cfg *Config) {
	var earlier []*Listener
	for _, l := range inFileOrder(d, cfg.Listeners) {
		l.Groups = sortedSet(l.Groups)
		for i := range l.TLS {
			d.loadCertificate(&l.TLS[i])
		}
		for i := range l.Filters {
			d.checkFilter(&l.Filters[i])
		}
		if d.broken[l] || d.broken[&l.Address] || d.broken[&l.Groups] || slices.Contains(l.Groups, "") {
			continue
		}
		if i := slices.IndexFunc(earlier, l.clashes); i >= 0 {
			d.refuse(&l.Address, "address %s overlaps that of listener %s on line %d; change one, or give the two different groups",
				l.Address, quote(earlier[i].Name), d.places[&earlier[i].Address].value.line)
			continue
		}
		earlier = append(earlier, l)
	}
}

// clashes reports whether some proxy would bind one address for both listeners.
func (l *Listener) clashes(other *Listener) bool {
	if !Overlap(l.Address, other.Address) {
		return false
	}
	_, shared := firstShared(l.Groups, other.Groups)
	return shared || len(l.Groups) == 0 || len(other.Groups) == 0
}

// Overlap reports whether two listeners' addresses clash. It keeps the families apart, as
// Envoy binds [::] for IPv6 alone.
func Overlap(a, b netip.AddrPort) bool {
	x, y := a.Addr(), b.Addr()
	return a.Port() == b.Port() && x.Is4() == y.Is4() && (x == y || x.IsUnspecified() || y.IsUnspecified())
}

func (d *decoder) checkSites(cfg *Config) {
	pools, listeners := namesOf(d, "pool", &cfg.Pools), namesOf(d, "listener", &cfg.Listeners)
	claims := map[string][]claim{}
	for _, s := range inFileOrder(d, cfg.Sites) {
		if d.broken[s] {
			continue
		}
		for i := range s.Listeners {
			d.resolve(&s.Listeners[i], listeners)
		}
		s.Listeners = sortedSet(s.Listeners)
		if d.omitted(&s.Listeners) {
			s.Listeners = slices.Clip(listeners.sorted)
		}
		d.claimHosts(s, claims)
		d.checkHandling(&s.Handling, pools)
		if d.omitted(&s.Pool) && len(s.Routes) == 0 && !d.broken[&s.Routes] {
			d.problems.add(d.places[s].key, "site %s has no pool; add one, or routes that each have one", quote(s.Name))
		}
		for i := range s.Routes {
			d.checkRoute(&s.Routes[i], s, pools)
		}
	}
}

// claim is a site's hold on a host.
type claim struct {
	site *Site
	line int
}

func (d *decoder) claimHosts(s *Site, claims map[string][]claim) {
	for i := range s.Hosts {
		host := &s.Hosts[i]
		if d.broken[host] {
			continue
		}
		for _, c := range claims[*host] {
			if c.site == s {
				d.refuse(host, "host %s is already listed on line %d; list it once", quote(*host), c.line)
			} else if listener, ok := firstShared(s.Listeners, c.site.Listeners); ok {
				d.refuse(host, "host %s on listener %s already belongs to site %s on line %d; keep it in one site, or give the two different listeners",
					quote(*host), quote(listener), quote(c.site.Name), c.line)
			}
			if d.broken[host] {
				break
			}
		}
		// More claims than listeners means that some listener is already refused.
		if !d.broken[host] && len(claims[*host]) < maxListeners {
			claims[*host] = append(claims[*host], claim{s, d.places[host].value.line})
		}
	}
}

func (d *decoder) checkRoute(r *Route, s *Site, pools namespace) {
	if d.broken[r] {
		return
	}
	conditions := false
	walkFields(reflect.ValueOf(&r.Match).Elem(), "", func(_ string, _ *field, ptr any) {
		conditions = conditions || !d.omitted(ptr)
	})
	if !conditions && !d.broken[&r.Match] {
		d.refuse(&r.Match, "match has no condition; add one, as in `match: {prefix: /images/}`")
	}
	if d.omitted(&r.Pool) && d.omitted(&s.Pool) {
		d.problems.add(d.places[r].key, "the route has no pool, nor has site %s; add one to either", quote(s.Name))
	}
	d.checkHandling(&r.Handling, pools)
	d.inherit(reflect.ValueOf(&r.Handling).Elem(), reflect.ValueOf(s.Handling))
}

// inherit copies each field that the file does not give, whatever its value.
func (d *decoder) inherit(to, from reflect.Value) {
	for _, f := range layoutOf(to.Type()).fields {
		if !d.given(pointer(f.in(to))) {
			f.in(to).Set(f.in(from))
		}
	}
}
