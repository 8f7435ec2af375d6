package control

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// replication is the loop's dealings with other servers. A single server has the
// trivial one, standalone; a replica has replicated.
type replication interface {
	// awaitPeers returns once the state of the others is known, or cannot be had for now.
	// It is not called on the loop's goroutine.
	awaitPeers(ctx context.Context)
	// commit durably stores a command's changes, and returns those that the loop
	// has yet to receive. It is not called on the loop's goroutine.
	commit(changes []store.Change) (unapplied []store.Change, err error)

	// receive gives effect to changes that have been stored.
	receive(changes []store.Change, now time.Time)
	// send passes changes on to the others. It never blocks.
	send(changes []store.Change)
	// vote settles the verdicts that may have changed, and marks their pools stale.
	vote(now time.Time)
	// fileWentLive is told of each promotion, with the file served before, or nil.
	fileWentLive(previous *config.Config, now time.Time)
	// pruneCommands ends the commands whose subject has left the live file, and
	// reports false if that must wait.
	pruneCommands(live *generation) bool
}

// standalone is the replication of a single server, whose own store is the only one.
type standalone struct {
	evidence *evidence
	saved    *persist.State
	store    *store.Store
	log      *slog.Logger
}

func (s standalone) commit(changes []store.Change) ([]store.Change, error) {
	if err := s.store.Apply(changes...); err != nil {
		s.log.Error("a command cannot be stored, and is not carried out", "error", err)
		return nil, fmt.Errorf("the command was not carried out, as it cannot be stored: %w", err)
	}
	return changes, nil
}

func (s standalone) receive(changes []store.Change, now time.Time) {
	s.evidence.apply(changes, now)
	s.saved.MarkSaved(changes)
}

func (s standalone) vote(time.Time) { s.evidence.health.takeChangedTargets() }

func (s standalone) pruneCommands(live *generation) bool {
	prune(s.saved, live.config, func(topology.Ref) bool { return true })
	return true
}

func (standalone) awaitPeers(context.Context)             {}
func (standalone) send([]store.Change)                    {}
func (standalone) fileWentLive(*config.Config, time.Time) {}
