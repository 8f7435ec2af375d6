package config

import (
	"cmp"
	"fmt"
)

// Slots is the number of parts into which a compound pool divides its keys.
// A key's slot is its hash modulo Slots.
const Slots = 4096

// Envoy cannot share a slot table between routes, so a proxy has one for each rule that
// leads to a compound pool, in each SiteSet, on each listener. These sizes are in bytes.
const (
	// slotRunMemory is what Envoy keeps resident for a run of slots with one owner. `make bench ONLY=sites` measures it.
	slotRunMemory = 640
	// largeSlotTables earns a warning: it adds half to the memory of a small proxy.
	largeSlotTables = 32 << 20
	// maxSlotTables is refused: a proxy would spend minutes on each update of its routes.
	maxSlotTables = 16 << 30
)

const fewerSlotTables = "give sites the same listeners, routes and settings, so that they share their tables, or use a pool with members"

// slotTables counts some slot tables, and estimates their memory.
type slotTables struct {
	count, bytes int
	// pool has the first of them, and is where they are reported.
	pool *Pool
}

func (s slotTables) plus(other slotTables) slotTables {
	return slotTables{s.count + other.count, s.bytes + other.bytes, cmp.Or(s.pool, other.pool)}
}

func (s slotTables) String() string {
	return fmt.Sprintf("routes to compound pools need %s slot tables, which take about %s MiB of a proxy's memory "+
		"and slow each change of its routes", commas(s.count), commas(s.bytes>>20))
}

// slotTableOf estimates one table. A run ends wherever two neighbouring slots have different owners.
func slotTableOf(p *Pool) slotTables {
	var total, squares float64
	for _, child := range p.Children {
		total += child.Weight
		squares += child.Weight * child.Weight
	}
	sameOwner := squares / (total * total)
	runs := 1 + int((Slots-1)*(1-sameOwner))
	return slotTables{count: 1, bytes: runs * slotRunMemory, pool: p}
}

// mostSlotTables returns the tables of the group of proxies that has the most.
func mostSlotTables(cfg *Config) slotTables {
	byListener := map[string]slotTables{}
	for _, set := range cfg.DistinctSiteSets() {
		var tables slotTables
		for _, rule := range set.First.Rules() {
			if !rule.Answers() && cfg.Pools[rule.Pool].Compound() {
				tables = tables.plus(slotTableOf(cfg.Pools[rule.Pool]))
			}
		}
		for _, name := range set.First.Listeners {
			byListener[name] = byListener[name].plus(tables)
		}
	}

	var everyGroup slotTables
	byGroup := map[string]slotTables{}
	for _, name := range sortedKeys(byListener) {
		groups := cfg.Listeners[name].Groups
		if len(groups) == 0 {
			everyGroup = everyGroup.plus(byListener[name])
		}
		for _, group := range groups {
			byGroup[group] = byGroup[group].plus(byListener[name])
		}
	}
	var largestGroup slotTables
	for _, group := range sortedKeys(byGroup) {
		if byGroup[group].bytes > largestGroup.bytes {
			largestGroup = byGroup[group]
		}
	}
	return everyGroup.plus(largestGroup)
}

// checkSlotTables warns of, or refuses, a file whose slot tables would burden a proxy.
// It needs a Config that is otherwise valid.
func (d *decoder) checkSlotTables(cfg *Config) {
	switch tables := mostSlotTables(cfg); {
	case tables.bytes > maxSlotTables:
		d.problems.add(d.locations[tables.pool].key, "%s; the most is %s MiB, so %s", tables, commas(maxSlotTables>>20), fewerSlotTables)
	case tables.bytes > largeSlotTables:
		d.warnings.add(d.locations[tables.pool].key, "%s; %s", tables, fewerSlotTables)
	}
}
