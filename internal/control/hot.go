package control

import (
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
	"ringkeeper/internal/traffic/hot"
)

// spreader keeps the shared list of hot URLs in step with the traffic.
type spreader struct {
	spread *persist.Table[topology.HotURL, time.Time]
	// lastWarm is when this server last saw each spread URL warm, or else first saw it spread.
	lastWarm map[topology.HotURL]time.Time
}

// update spreads the URLs that have become hot, ends those that have cooled, and returns their pools.
func (s spreader) update(live *generation, summary *traffic.Summary, now time.Time) (changed []string) {
	for _, pool := range live.hotPools {
		measured := hot.Measure(live.topology, pool, summary.Pools[pool])
		for _, u := range measured {
			if u.Heat != hot.Cool {
				s.lastWarm[u.HotURL] = now
			}
		}
		if s.choose(pool, live.config, measured, now) {
			changed = append(changed, pool)
		}
	}
	for u := range s.spread.Rows {
		// A server that lacks some of the traffic cannot tell that a URL has cooled.
		if s.lastWarm[u].IsZero() || summary.Partial != "" && u.Allowed(live.config) {
			s.lastWarm[u] = now
		}
		if now.Sub(s.lastWarm[u]) >= hot.Cooldown {
			s.spread.DeleteShared(u)
			changed = append(changed, u.Pool)
		}
	}
	maps.DeleteFunc(s.lastWarm, func(u topology.HotURL, _ time.Time) bool { return s.spread.Rows[u].IsZero() })
	return changed
}

// choose records which URLs a pool spreads, and reports whether that has changed.
func (s spreader) choose(pool string, cfg *config.Config, measured []hot.URL, now time.Time) (changed bool) {
	before := topology.RecordedHotURLs(pool, cfg, s.spread.Rows)
	after := hot.Choose(before, measured)
	for _, u := range before {
		if !slices.Contains(after, u) {
			s.spread.DeleteShared(u)
			changed = true
		}
	}
	for _, u := range after {
		if !slices.Contains(before, u) {
			s.spread.SetShared(u, now)
			changed = true
		}
	}
	return changed
}
