package control

import (
	"maps"
	"time"

	"ringkeeper/internal/hot"
	"ringkeeper/internal/persist"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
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
		room := topology.MaxSpread - len(live.topology.Pools[pool].Spread)
		for _, u := range hot.Measure(live.topology, pool, summary.Pools[pool]) {
			if u.Heat != hot.Cool {
				s.lastWarm[u.HotURL] = now
			}
			if _, isSpread := s.spread.Rows[u.HotURL]; !isSpread && u.Heat == hot.Hot && room > 0 {
				room--
				s.spread.SetShared(u.HotURL, now)
				changed = append(changed, pool)
			}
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
