package topology

import "slices"

// Draining returns the drained members that proxies go on listing, though they send them nothing new.
// Envoy reports requests in flight only to the members that it lists, and it lists an address once.
func (p *Pool) Draining() []Endpoint {
	var draining []Endpoint
	for _, m := range p.Members {
		if m.State != Drained || !m.Address.IsValid() {
			continue
		}
		sameAddress := func(e Endpoint) bool { return e.Address == m.Address }
		if !slices.ContainsFunc(slices.Concat(p.Serving, p.Reserve, draining), sameAddress) {
			draining = append(draining, Endpoint{Name: m.Name, Address: m.Address})
		}
	}
	return draining
}
