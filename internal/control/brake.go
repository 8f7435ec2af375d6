package control

import (
	"context"
	"fmt"

	"ringkeeper/internal/config"
	"ringkeeper/internal/plan"
	"ringkeeper/internal/topology"
)

// Outcome is what became of a reading of the pool file.
type Outcome string

// The outcomes.
const (
	Loaded   Outcome = "loaded"
	Refused  Outcome = "refused"
	HeldBack Outcome = "held"
)

// tooCostly is why a good edit is held back.
type tooCostly struct {
	plan.Pool
	limit float64
}

func (t tooCostly) Error() string {
	return fmt.Sprintf("the edit is held back: it would move %s of the keys of pool %s, and --max-moved allows %s; see `xds plan`, and apply it with `xds reload --force`",
		plan.Percent(t.Moved), t.Pool.Pool, plan.Percent(t.limit))
}

// Outlook returns the file being served, and the facts by which to judge an edit of it.
func (l *Loop) Outlook(ctx context.Context) (*config.Config, topology.Facts, error) {
	state := l.State()
	if !state.Ready() {
		return nil, topology.Facts{}, ErrStarting
	}
	names, err := l.Names(ctx)
	return state.Topology.Config, state.Topology.Outlook(names), err
}

// brake returns why an edit must be held back, or nil. Before any file is served it
// judges against the last good one, so that a restart lets nothing through. It runs
// beside the loop, since it can take seconds.
func (l *Loop) brake(ctx context.Context, e edit, limit float64) error {
	if e.hash == l.State().File.Hash {
		return nil
	}
	served, facts, err := l.Outlook(ctx)
	if err != nil {
		saved, _ := l.store.Get(fileBucket, fileKey) // without it, there are no keys to move
		if served, _, err = config.Parse("", saved); err != nil {
			return nil //nolint:nilerr // as above
		}
		facts.Hopeful = true
		facts.Names, _ = l.Names(ctx) // it fails only as we stop
	}
	for _, pool := range plan.Estimate(facts.Of(served), facts.Of(e.config)).Pools {
		if pool.Moved > limit {
			return tooCostly{pool, limit}
		}
	}
	return nil
}
