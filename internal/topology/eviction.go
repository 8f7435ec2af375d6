package topology

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
)

// Eviction keeps out a member whose real traffic was far worse than its siblings'.
type Eviction struct {
	Since time.Time `json:"since"`
	// Until is when the member is let back on trial. OnTrial is set from then on.
	Until   time.Time `json:"until"`
	OnTrial bool      `json:"on_trial,omitempty"`
	// Reason gives the figures.
	Reason string `json:"reason"`
}

// MaxEvicted is how many of a pool's members may be evicted at once: a third, not counting standbys.
func (p *Pool) MaxEvicted() int {
	return p.Count(func(m Member) bool { return !m.Standby }) / 3
}

// evict takes out the evicted members that would otherwise be up. Replicas may together
// have evicted too many, so the limit applies here, and the earliest count.
func (p *Pool) evict(evictions map[Ref]Eviction) {
	if p.Config.Outliers != config.EvictOutliers {
		return
	}
	evictionOf := func(m *Member) Eviction { return evictions[Ref{p.Config.Name, m.Name}] }
	var evicted []*Member
	for i := range p.Members {
		m := &p.Members[i]
		switch eviction := evictionOf(m); {
		case m.State != Up || eviction == Eviction{}:
		case eviction.OnTrial:
			m.addReason("on trial after an eviction")
		default:
			evicted = append(evicted, m)
		}
	}
	slices.SortStableFunc(evicted, func(a, b *Member) int { return evictionOf(a).Since.Compare(evictionOf(b).Since) })
	for _, m := range evicted[:min(len(evicted), p.MaxEvicted())] {
		m.State = Down
		m.Evicted = true
		m.Since = evictionOf(m).Since
		m.addReason("evicted as an outlier: " + evictionOf(m).Reason)
	}
}
