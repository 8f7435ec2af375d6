package control

import (
	"context"
	"log/slog"
	"slices"

	"ringkeeper/internal/topology"
)

// logChanges logs each change of verdict between two states, once.
func logChanges(log *slog.Logger, before, after *State) {
	var was map[string]*topology.Pool
	if before.Ready() {
		was = before.Topology.Pools
	}
	var changed []string
	for name, pool := range after.Topology.Pools {
		if pool != was[name] {
			changed = append(changed, name)
		}
	}
	slices.Sort(changed)
	for _, name := range changed {
		logPool(log.With("pool", name), was[name], after.Topology.Pools[name])
	}
}

func logPool(log *slog.Logger, before, after *topology.Pool) {
	for _, m := range after.Members {
		old, known := before.Member(m.Name)
		if known && old.State == m.State || !known && m.State == topology.Up {
			continue
		}
		level := slog.LevelInfo
		if m.State == topology.Down {
			level = slog.LevelWarn
		}
		log.Log(context.Background(), level, "member is "+string(m.State), "member", m.Name, "address", m.Address, "reason", m.Reason)
	}
	switch wasOpen := before != nil && before.FailedOpen; {
	case after.FailedOpen && !wasOpen:
		log.Error("pool failed open: too few members are up, so it uses them all")
	case wasOpen && !after.FailedOpen:
		log.Info("pool follows its verdicts again")
	}
}
