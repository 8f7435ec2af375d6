package request

import (
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
)

// clientBindings narrows a host's bindings to those that its clients most likely reach.
// Several sites remain if the file does not tell them apart.
func (d directory) clientBindings(r Request, all []binding) []binding {
	if len(all) == 1 {
		return all
	}
	onPort := func(b binding) bool { return b.listener.Address.Port() == r.Port }
	likely := all
	for _, preferred := range []func(binding) bool{
		func(b binding) bool { return r.namesPort() && onPort(b) },
		func(b binding) bool {
			return !slices.ContainsFunc(all, func(front binding) bool { return d.isBehind(b, front) })
		},
		onPort,
		func(b binding) bool { return r.secure && len(b.listener.TLS) > 0 },
		func(b binding) bool { return slices.ContainsFunc(d.pools(b.site), mayCache) },
		func(b binding) bool { return len(d.pools(b.site)) > 0 },
	} {
		if kept := filter(likely, preferred); len(kept) > 0 {
			likely = kept
		}
	}
	return filter(likely, func(b binding) bool { return b.pattern == likely[0].pattern })
}

// isBehind reports whether the file shows a binding to be a later tier than another.
func (d directory) isBehind(b, front binding) bool {
	if b.site == front.site {
		return false
	}
	own, frontPools := d.pools(b.site), d.pools(front.site)
	for _, pool := range frontPools {
		if slices.Contains(d.memberOf[b.listener.Address], pool) {
			return true
		}
		purgedFirst := func(p *config.Pool) bool {
			return slices.Contains(pool.Purge.After, p.Name) && !slices.Contains(frontPools, p)
		}
		if isPurged(pool) && slices.ContainsFunc(own, purgedFirst) {
			return true
		}
	}
	onlyOrigins := len(own) > 0 && !slices.ContainsFunc(own, isPurged)
	return onlyOrigins && slices.ContainsFunc(frontPools, isPurged)
}

func isPurged(p *config.Pool) bool { return p.Purge != nil }

func mayCache(p *config.Pool) bool { return isPurged(p) || p.Balance.Keyed() }

// pools returns the flat pools to which a site routes. One may come more than once.
func (d directory) pools(site *config.Site) (pools []*config.Pool) {
	for _, rule := range site.Rules() {
		if rule.Answers() {
			continue
		}
		pool := d.cfg.Pools[rule.Pool]
		if !pool.Compound() {
			pools = append(pools, pool)
		}
		for _, child := range pool.Children {
			pools = append(pools, d.cfg.Pools[child.Name])
		}
	}
	return pools
}

// poolsByListenerAddress returns, for each listener's address, the pools that have it as a member.
func poolsByListenerAddress(cfg *config.Config) map[netip.AddrPort][]*config.Pool {
	pools := map[netip.AddrPort][]*config.Pool{}
	for _, l := range cfg.Listeners {
		pools[l.Address] = nil
	}
	for _, pool := range cfg.Pools {
		for member := range pool.Listed {
			address, _ := member.Address.Literal()
			if others, listens := pools[address]; listens {
				pools[address] = append(others, pool)
			}
		}
	}
	return pools
}

// Listeners names the listeners that may get a request for a URL: those that serve its host,
// or those of them that are on its port, if it has one and there are any.
func (l *Reader) Listeners(url string) (names []string) {
	r, err := Request{}.At(url)
	if err != nil {
		return nil
	}
	bindings := l.directory().serving(r.Host)
	onPort := filter(bindings, func(b binding) bool { return r.namesPort() && b.listener.Address.Port() == r.Port })
	if len(onPort) > 0 {
		bindings = onPort
	}
	for _, b := range bindings {
		names = append(names, b.listener.Name)
	}
	return names
}

// onePerSite keeps the first binding of each site.
func onePerSite(bindings []binding) (kept []binding) {
	for _, b := range bindings {
		if !slices.ContainsFunc(kept, func(k binding) bool { return k.site == b.site }) {
			kept = append(kept, b)
		}
	}
	return kept
}

func filter(bindings []binding, keep func(binding) bool) []binding {
	return slices.DeleteFunc(slices.Clone(bindings), func(b binding) bool { return !keep(b) })
}
