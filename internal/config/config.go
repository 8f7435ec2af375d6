// Package config reads, defaults, validates and watches the pool file. It
// knows nothing of Envoy's resources.
//
// A Config that Parse returns is complete and valid: defaults are filled in,
// every reference resolves, and each value has one spelling. Nothing may
// change it afterwards.
package config

import (
	"net/netip"
	"slices"
)

// Config is one pool file.
type Config struct {
	Version   int
	Listeners map[string]*Listener
	Pools     map[string]*Pool
	Sites     map[string]*Site
}

// Listener is an address on which proxies accept requests.
type Listener struct {
	Name    string
	Address netip.AddrPort
	// Groups is sorted. Empty means every group.
	Groups []string
}

// Serves reports whether the proxies of a group get this listener.
func (l *Listener) Serves(group string) bool {
	return len(l.Groups) == 0 || slices.Contains(l.Groups, group)
}
