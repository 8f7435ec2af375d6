package control

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

// orphanRetention is how long changes stay on record for a pool that has no handoff here.
// Another replica may have a file in which it does.
const orphanRetention = time.Hour

// recordHandoffs stores the changes that the live topology hands off, and has their holders probed.
// It must follow each update of that topology, since the next one starts from the record.
func (e *evidence) recordHandoffs(now time.Time) {
	live := e.generations.live
	if live == nil {
		return
	}
	if live.recorded == nil {
		live.recorded = nothingRecorded(live.topology)
	}
	var moved []string
	for name, recorded := range live.recorded {
		h := live.topology.Pools[name].Handoff
		if recorded == h {
			continue
		}
		live.recorded[name] = h
		e.saved.Divisions.ReplaceShared(func(key topology.DivisionKey) bool { return key.Pool == name }, h.Divisions)
		if e.saved.Changes.ReplaceShared(func(holder topology.Holder) bool { return holder.Pool == name }, h.Changes) {
			moved = append(moved, name)
		}
	}
	e.followHolders(moved, now)
	e.dropOrphanedChanges(live, now)
}

// followHolders updates the probes after holders have been added to the record of some pools, or removed.
func (e *evidence) followHolders(pools []string, now time.Time) {
	if len(pools) == 0 {
		return
	}
	for _, g := range e.generations.all() {
		g.reindex(e.saved.Changes.Rows)
	}
	e.track(nil, now)
}

func (e *evidence) dropOrphanedChanges(live *generation, now time.Time) {
	orphaned := func(pool string, last time.Time) bool {
		return live.recorded[pool] == nil && now.Sub(last) > orphanRetention
	}
	for holder, change := range e.saved.Changes.Rows {
		if orphaned(holder.Pool, change.Last) {
			e.saved.Changes.DeleteShared(holder)
		}
	}
	for key := range e.saved.Divisions.Rows {
		if orphaned(key.Pool, time.Unix(0, key.Ended)) {
			e.saved.Divisions.DeleteShared(key)
		}
	}
}

// expireHandoffs marks stale the pools in which some change has had its time.
func (g *generation) expireHandoffs(now time.Time) {
	for name, h := range g.recorded {
		if expiry := h.NextExpiry(); !expiry.IsZero() && !now.Before(expiry) {
			g.markStale(name)
		}
	}
}

// nothingRecorded has a nil entry for each pool with handoff.
func nothingRecorded(t *topology.Topology) map[string]*topology.Handoff {
	recorded := map[string]*topology.Handoff{}
	for name, pool := range t.Pools {
		if pool.Handoff != nil {
			recorded[name] = nil
		}
	}
	return recorded
}

// lacksHandoff reports whether a cache has answered the probe for its side of handoff, and wrongly.
func (e *evidence) lacksHandoff(g *generation, pool *config.Pool, location health.Location) bool {
	return slices.ContainsFunc(g.handoffChecks[pool.Name].At(location), func(t health.Target) bool {
		verdict := e.checker.tracker.Own(t)
		return verdict.State == health.Down && !verdict.Unanswered
	})
}
