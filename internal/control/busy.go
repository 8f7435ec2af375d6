package control

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
)

const (
	loadInterval = 250 * time.Millisecond
	// calm is how long a busy pool must stay within its limit to be so no longer.
	// Without it, the relief that being busy brings would end it at once.
	calm = 5 * time.Second
)

// gauges decides which pools are busy.
type gauges struct {
	read func(pools []string) map[string]int
	// over has when each busy pool was last past its limit.
	over map[string]time.Time
	// busy has when each became busy.
	busy map[string]time.Time
}

// update takes a reading, and returns the pools of which proxies must be told.
func (g gauges) update(pools []string, cfg *config.Config, now time.Time) (changed []string) {
	load := g.read(pools)
	for _, pool := range pools {
		if load[pool] > cfg.Pools[pool].Busy.Requests {
			g.over[pool] = now
		}
	}
	for pool, at := range g.over {
		switch {
		case now.Sub(at) >= calm || !slices.Contains(pools, pool):
			delete(g.over, pool)
			delete(g.busy, pool)
		case g.busy[pool].IsZero():
			g.busy[pool] = now
		default:
			continue
		}
		changed = append(changed, pool)
	}
	return changed
}
