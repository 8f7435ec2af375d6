package control

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
)

const (
	loadInterval = 250 * time.Millisecond
	// busyCooldown is how long a busy pool must stay within its limit to stop being busy.
	// Without it, the relief that being busy brings would end it at once.
	busyCooldown = 5 * time.Second
)

// busyDetector decides which pools are busy.
type busyDetector struct {
	inFlight func() map[string]int
	// since has the time at which each busy pool became so.
	since map[string]time.Time
	// lastOver has the time at which each was last past its limit.
	lastOver map[string]time.Time
}

func newBusyDetector(inFlight func() map[string]int) busyDetector {
	return busyDetector{inFlight: inFlight, since: map[string]time.Time{}, lastOver: map[string]time.Time{}}
}

// update reads the load of the pools that can be busy, and returns those that have
// become busy or stopped being so.
func (b busyDetector) update(pools []string, cfg *config.Config, now time.Time) (changed []string) {
	load := b.inFlight()
	for _, pool := range pools {
		if load[pool] > cfg.Pools[pool].Busy.Requests {
			b.lastOver[pool] = now
		}
	}
	for pool, at := range b.lastOver {
		if now.Sub(at) >= busyCooldown || !slices.Contains(pools, pool) {
			delete(b.lastOver, pool)
			delete(b.since, pool)
			changed = append(changed, pool)
		} else if b.since[pool].IsZero() {
			b.since[pool] = now
			changed = append(changed, pool)
		}
	}
	return changed
}
