package control

import (
	"context"
	"log/slog"
	"slices"
	"time"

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
	logSpread(log, before.Spread, after.Spread)
	logHandoff(log, before, after)
	if after.KeepsAnyIn() && !before.KeepsAnyIn() {
		log.Error("most of the pool does not answer probes, but proxies get answers; those members are kept in")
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

func logHandoff(log *slog.Logger, before, after *topology.Pool) {
	switch wasOpen, isOpen := before.Handoff.Open(), after.Handoff.Open(); {
	case isOpen && !wasOpen:
		log.Info("handoff has begun", "ends", after.Handoff.Ends.Format(time.RFC3339))
	case wasOpen && !isOpen:
		log.Info("handoff has ended")
	}
	for _, m := range after.Members {
		if old, _ := before.Member(m.Name); m.LacksHandoff && !old.LacksHandoff {
			log.Warn("member lacks the cache's side of handoff; give it what `xds cache-config` prints", "member", m.Name)
		}
	}
}

func logSpread(log *slog.Logger, before, after []topology.HotURL) {
	for _, u := range after {
		if !slices.Contains(before, u) {
			log.Warn("URL is hot, and is spread over the pool", "url", u.String())
		}
	}
	for _, u := range before {
		if !slices.Contains(after, u) {
			log.Info("URL goes to its owner again", "url", u.String())
		}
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
