package control

import (
	"context"
	"log/slog"
	"slices"

	"ringkeeper/internal/topology"
)

// changedPools names, in order, the pools that are not as they were, or have gone.
func changedPools(before, after *State) (changed []string) {
	for name, pool := range after.Topology.Pools {
		if pool != before.served(name) {
			changed = append(changed, name)
		}
	}
	if before.Ready() && before.Topology.Config != after.Topology.Config {
		for name := range before.Topology.Pools {
			if after.served(name) == nil {
				changed = append(changed, name)
			}
		}
	}
	slices.Sort(changed)
	return changed
}

// served returns a pool as proxies were given it, or nil.
func (s *State) served(pool string) *topology.Pool {
	if !s.Ready() {
		return nil
	}
	return s.Topology.Pools[pool]
}

// logPool logs each change of verdict in a pool, once. Either side may be nil.
func logPool(log *slog.Logger, before, after *topology.Pool) {
	if after == nil {
		return
	}
	for _, m := range after.Members {
		old, known := before.Member(m.Name)
		level, what := slog.LevelInfo, ""
		switch {
		case !known && m.State == topology.Up:
		case old.State != m.State:
			what = "member is " + string(m.State)
		case old.Health.State != m.Health.State:
			what = "member is " + string(m.State) + "; by its health alone it is " + string(m.Health.State)
		case old.Address != m.Address:
			what = "member has another address"
		}
		if m.State == topology.Down {
			level = slog.LevelWarn
		}
		if what != "" {
			log.Log(context.Background(), level, what, "member", m.Name, "address", m.ShownAddress(), "reason", m.Reason)
		}
		if m.Stale != nil && old.Stale == nil {
			log.Warn("member's name cannot be renewed; its last address stays", "member", m.Name, "reason", m.Stale.Failure)
		}
	}
	if busy := !after.Busy.IsZero(); busy != (before != nil && !before.Busy.IsZero()) {
		log.Warn(map[bool]string{true: "pool is busy: proxies answer its caches' revalidations", false: "pool is no longer busy"}[busy])
	}
	switch wasOpen := before != nil && before.FailedOpen; {
	case after.FailedOpen && !wasOpen:
		log.Error("pool failed open: too few members are up, so it uses all that are not drained")
	case wasOpen && !after.FailedOpen:
		log.Info("pool follows its verdicts again")
	}
}
