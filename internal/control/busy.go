package control

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/snapshot"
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
	// busy has when proxies were last told of each.
	busy map[string]time.Time
}

// update takes a reading, and returns the pools of which proxies must be told.
func (g gauges) update(pools []string, cfg *config.Config, now time.Time) (changed []string) {
	load, renewal := g.read(pools), now.Truncate(snapshot.BusyTTL/3) // the same on every replica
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
		case !renewal.Equal(g.busy[pool]):
			g.busy[pool] = renewal
		default:
			continue
		}
		changed = append(changed, pool)
	}
	return changed
}
