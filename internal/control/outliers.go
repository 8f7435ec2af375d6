package control

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
	"ringkeeper/internal/traffic/outlier"
)

// outliers follows which members are outliers, and keeps the shared evictions.
type outliers struct {
	evictions *persist.Table[topology.Ref, topology.Eviction]
	// since has the time from which each suspected member has been an outlier without a break.
	since map[topology.Ref]time.Time
	// found holds the outliers that still serve, in order. It is replaced, and never changed.
	found []outlier.Finding
	log   *slog.Logger
}

// update judges every pool, and returns those whose evictions have changed.
func (o *outliers) update(t *topology.Topology, summary *traffic.Summary, now time.Time) (changed []string) {
	changed = o.advanceEvictions(t, now)
	since := map[topology.Ref]time.Time{}
	var found []outlier.Finding
	for name, pool := range t.Pools {
		if pool.Config.Outliers == config.IgnoreOutliers {
			continue
		}
		room := outlier.Room(pool)
		for _, f := range outlier.Find(pool, summary.Pools[name]) {
			since[f.Ref] = cmp.Or(o.since[f.Ref], now)
			switch {
			case now.Sub(since[f.Ref]) < outlier.Patience:
			case room > 0:
				room--
				o.evictions.SetShared(f.Ref, outlier.Evict(f, o.evictions.Rows[f.Ref], now))
				changed = append(changed, name)
			default:
				found = append(found, f)
				o.logIfNew(f)
			}
		}
	}
	slices.SortFunc(found, func(a, b outlier.Finding) int { return cmp.Compare(a.String(), b.String()) })
	o.since = since
	o.found = found
	return changed
}

func (o *outliers) logIfNew(f outlier.Finding) {
	if !slices.ContainsFunc(o.found, func(old outlier.Finding) bool { return old.Ref == f.Ref }) {
		o.log.Warn("member is an outlier", "pool", f.Pool, "member", f.Member, "reason", f.Reason)
	}
}

// advanceEvictions begins trials, and forgets the evictions that are over or that a reset has ended.
func (o *outliers) advanceEvictions(t *topology.Topology, now time.Time) (changed []string) {
	for ref, eviction := range o.evictions.Rows {
		next, remembered := outlier.Advance(eviction, now)
		pool := t.Pools[ref.Pool]
		switch {
		case !remembered || pool != nil && pool.Reset.After(eviction.Since):
			o.evictions.DeleteShared(ref)
		case next != eviction:
			o.evictions.Set(ref, next) // not shared, since another replica may have evicted it again
		default:
			continue
		}
		changed = append(changed, ref.Pool)
	}
	return changed
}
