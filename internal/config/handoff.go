package config

import (
	"net/netip"
	"reflect"
	"slices"
	"time"
)

// Handoff lets a pool's caches fetch from each other the objects whose keys have moved.
type Handoff struct {
	Address netip.AddrPort `key:"address,required,short" example:"127.0.0.1:8090" doc:"The IP address and port on which proxies take the members' requests for each other's copies."`
	For     time.Duration  `key:"for" default:"1h" min:"1s" doc:"How long after a change the members keep asking."`
	// Clients is empty for the members' own addresses.
	Clients Networks `key:"clients,nonempty" max:"256" example:"127.0.0.0/24" doc:"Who may ask; the members' own addresses if left out."`
}

// Handoffs returns the setting that covers each pool that has one: its own, or that of a
// compound pool of which it is a child. Where there are several, they are equal.
func (c *Config) Handoffs() map[string]*Handoff {
	handoffs := map[string]*Handoff{}
	for name, p := range c.Pools {
		if p.Handoff == nil {
			continue
		}
		handoffs[name] = p.Handoff
		for _, child := range p.Children {
			handoffs[child.Name] = p.Handoff
		}
	}
	return handoffs
}

// Covers reports whether a pool is the one with some name, or has it as a child.
func (c *Config) Covers(p *Pool, name string) bool {
	return slices.ContainsFunc(c.membersPools(p), func(leaf *Pool) bool { return leaf.Name == name })
}

// membersPools returns the pools whose members serve a pool: those of its children that exist, or itself.
func (c *Config) membersPools(p *Pool) []*Pool {
	if !p.Compound() {
		return []*Pool{p}
	}
	var pools []*Pool
	for _, child := range p.Children {
		if pool := c.Pools[child.Name]; pool != nil {
			pools = append(pools, pool)
		}
	}
	return pools
}

func (d *decoder) checkHandoffs(cfg *Config) {
	listeners := inFileOrder(d, cfg.Listeners)
	// coveredBy has, for each pool with members, the first pool whose handoff covers it.
	coveredBy := map[*Pool]*Pool{}
	firstByAddress := map[netip.AddrPort]*Pool{}
	var firsts []*Pool
	for _, p := range inFileOrder(d, cfg.Pools) {
		h := p.Handoff
		if h == nil || d.invalid[h] || d.invalid[&h.Address] || !h.Address.IsValid() {
			continue
		}
		for _, covered := range cfg.membersPools(p) {
			if coveredBy[covered] == nil {
				coveredBy[covered] = p
			}
			d.checkCovered(p, covered, coveredBy[covered])
		}
		if firstByAddress[h.Address] == nil {
			d.checkHandoffAddress(h, listeners, firsts)
			firstByAddress[h.Address] = p
			firsts = append(firsts, p)
		}
	}
}

// checkCovered checks a pool with members that p's handoff covers. first is the first pool whose handoff does.
func (d *decoder) checkCovered(p, covered, first *Pool) {
	at := d.locations[&p.Handoff].key
	if d.usable(&covered.Balance) && covered.Balance != Ring && covered.Balance != "" {
		d.problems.add(at, "handoff finds a key's earlier owner on a ring, and pool %s has balance %s; "+
			"remove handoff, or use balance ring", quote(covered.Name), covered.Balance)
	}
	if !reflect.DeepEqual(p.Handoff, first.Handoff) {
		d.problems.add(at, "the members of pool %s already have a different handoff, from pool %s on line %d; make the two the same",
			quote(covered.Name), quote(first.Name), d.locations[&first.Handoff].key.line)
	}
}

// checkHandoffAddress refuses an address that some proxy could not bind. Any group may come to get it.
func (d *decoder) checkHandoffAddress(h *Handoff, listeners []*Listener, others []*Pool) {
	for _, l := range listeners {
		if l.Address.IsValid() && Overlap(h.Address, l.Address) {
			d.reject(&h.Address, "address %s overlaps that of listener %s on line %d; give handoff a port of its own",
				h.Address, quote(l.Name), d.locations[&l.Address].value.line)
			return
		}
	}
	for _, other := range others {
		if Overlap(h.Address, other.Handoff.Address) {
			d.reject(&h.Address, "address %s overlaps that of the handoff of pool %s on line %d; use the same address, or another port",
				h.Address, quote(other.Name), d.locations[&other.Handoff.Address].value.line)
			return
		}
	}
}

// warnAboutHandoff notes a handoff whose asks would be refused, or would not reach a proxy.
func (d *decoder) warnAboutHandoff(p *Pool, cfg *Config) {
	h := p.Handoff
	if h == nil {
		return
	}
	var members []netip.AddrPort
	for _, pool := range cfg.membersPools(p) {
		for m := range pool.Listed {
			if address, literal := m.Address.Literal(); literal {
				members = append(members, address)
			}
		}
	}
	at := d.locations[&p.Handoff].key
	if slices.ContainsFunc(cfg.membersPools(p), func(pool *Pool) bool { return pool.Purge == nil }) {
		d.warnings.add(at, "with handoff, a purge or ban that goes to each cache in turn is undone, as they refill from each other; "+
			"give the caches `purge: true`, and send invalidations through xds")
	}
	if slices.Contains(members, h.Address) {
		d.warnings.add(at, "handoff's address %s is that of a member; give one on which the proxies can listen", h.Address)
	}

	// A connection to a loopback address comes from this one, whichever address its maker listens on.
	from := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	if h.Address.Addr().Is6() {
		from = netip.IPv6Loopback()
	}
	onLoopback := slices.ContainsFunc(members, func(m netip.AddrPort) bool { return m.Addr().IsLoopback() })
	asksOverLoopback := h.Address.Addr().IsLoopback() || h.Address.Addr().IsUnspecified() && onLoopback
	admitted := h.Clients.Contains(from)
	if len(h.Clients) == 0 {
		admitted = slices.ContainsFunc(members, func(m netip.AddrPort) bool { return m.Addr() == from })
	}
	if asksOverLoopback && !admitted {
		d.warnings.add(at, "caches connect to %s from %s, whatever address they listen on, so their asks would be refused; "+
			"add %s to handoff's clients", h.Address, from, from)
	}
}
