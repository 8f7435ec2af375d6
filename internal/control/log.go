package control

import (
	"context"
	"log/slog"

	"ringkeeper/internal/topology"
)

// logChanges logs what differs between two states of a pool. Either may be nil.
func logChanges(log *slog.Logger, before, after *topology.Pool) {
	if after == nil {
		return
	}
	for _, m := range after.Members {
		old, known := before.Member(m.Name)
		if known || m.State != topology.Up {
			logMember(log, old, m)
		}
		if m.Stale != nil && old.Stale == nil {
			log.Warn("member's name cannot be renewed; its last address stays", "member", m.Name, "reason", m.Stale.Failure)
		}
	}

	if before == nil {
		before = &topology.Pool{}
	}
	switch wasBusy, isBusy := !before.Busy.IsZero(), !after.Busy.IsZero(); {
	case isBusy && !wasBusy:
		log.Warn("pool is busy: proxies answer its caches' revalidations")
	case wasBusy && !isBusy:
		log.Warn("pool is no longer busy")
	}
	switch {
	case after.FailedOpen && !before.FailedOpen:
		log.Error("pool failed open: too few members are up, so it uses all that are not drained and owe no purges")
	case before.FailedOpen && !after.FailedOpen:
		log.Info("pool follows its verdicts again")
	}
}

func logMember(log *slog.Logger, old, m topology.Member) {
	var message string
	switch {
	case old.State != m.State:
		message = "member is " + string(m.State)
	case old.Health.State != m.Health.State:
		message = "member is " + string(m.State) + "; by its health alone it is " + string(m.Health.State)
	case old.Address != m.Address:
		message = "member has another address"
	default:
		return
	}
	level := slog.LevelInfo
	if m.State == topology.Down {
		level = slog.LevelWarn
	}
	log.Log(context.Background(), level, message, "member", m.Name, "address", m.ShownAddress(), "reason", m.Reason)
}
