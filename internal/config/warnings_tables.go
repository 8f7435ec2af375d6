package config

import "time"

const (
	// siteSetUpdate is how long a proxy's main thread takes over each SiteSet of a route table
	// that has changed. `make bench ONLY=sites` measures it.
	siteSetUpdate = 500 * time.Microsecond
	// slowUpdate earns a warning.
	slowUpdate = 250 * time.Millisecond
)

// warnAboutSlowUpdates finds the listeners whose routes are large, and change without an edit.
func (d *decoder) warnAboutSlowUpdates(cfg *Config) {
	sets := map[string]int{}
	changing := map[string]bool{}
	for _, set := range cfg.DistinctSiteSets() {
		for _, listener := range set.First.Listeners {
			sets[listener]++
			for _, rule := range set.First.Rules() {
				if pool := cfg.Pools[rule.Pool]; pool != nil && (pool.Hot || pool.Handoff != nil) {
					changing[listener] = true
				}
			}
		}
	}
	for name := range changing {
		if update := time.Duration(sets[name]) * siteSetUpdate; update > slowUpdate {
			d.warnings.add(d.locations[cfg.Listeners[name]].key, "listener %s has %s sites that differ in more than their hosts, "+
				"so each hot URL or handoff costs a proxy's main thread about %s; give more sites the same routes and settings, "+
				"or divide them among listeners", name, commas(sets[name]), update.Round(10*time.Millisecond))
		}
	}
}
