package outlier

import (
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

const (
	// Patience is how long a member must be an outlier before it counts as one.
	Patience = 2 * time.Second
	// Each eviction of a member that is on trial lasts twice as long as the one before.
	firstEviction   = 30 * time.Second
	longestEviction = 10 * time.Minute
	// trial is how long a member must behave for its evictions to be forgotten.
	trial = 5 * time.Minute
)

// Room returns how many more of a pool's members may be evicted.
func Room(pool *topology.Pool) int {
	if pool.Config.Outliers != config.EvictOutliers || pool.OnStandby || pool.FailedOpen {
		return 0
	}
	evicted := pool.Count(func(m topology.Member) bool { return m.Evicted })
	return min(pool.MaxEvicted()-evicted, len(pool.Serving)-pool.Config.MinUp)
}

// Evict returns the eviction for a finding. last is the member's previous one, or zero.
func Evict(f Finding, last topology.Eviction, now time.Time) topology.Eviction {
	length := min(max(firstEviction, 2*last.Until.Sub(last.Since)), longestEviction)
	return topology.Eviction{Since: now, Until: now.Add(length), Reason: f.Reason}
}

// Advance returns an eviction as it stands at some time, and false once it is to be forgotten.
func Advance(e topology.Eviction, now time.Time) (topology.Eviction, bool) {
	e.OnTrial = e.OnTrial || !now.Before(e.Until)
	return e, now.Before(e.Until.Add(trial))
}
