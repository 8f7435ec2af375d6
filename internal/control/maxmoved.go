package control

import (
	"context"
	"fmt"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/placement/plan"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// tooManyMoved is why a valid edit is held back.
type tooManyMoved struct {
	pool         string
	moved, limit float64
	// loss describes requests of the pool that would lose their site, if any would.
	loss string
}

func (t tooManyMoved) Error() string {
	cause := ""
	if t.loss != "" {
		cause = " (" + t.loss + ")"
	}
	return fmt.Sprintf("the edit is held back: it would move %s of the keys of pool %s%s, and --max-moved allows %s; "+
		"see `xds plan`, and apply it with `xds reload --force`", plan.Percent(t.moved), t.pool, cause, plan.Percent(t.limit))
}

// moveLimit enforces Options.MaxMoved. It runs on the reader's goroutine, since a
// check can take seconds, and so uses the loop only as any other caller does.
type moveLimit struct {
	limit *float64
	loop  *Loop
	store *store.Store
}

// check returns why an edit must be held back, or nil.
func (m moveLimit) check(ctx context.Context, e edit) error {
	if m.limit == nil || e.hash == m.loop.State().File.Hash {
		return nil
	}
	served, facts := m.baseline(ctx)
	if served == nil {
		return nil
	}
	estimate := plan.Estimate(facts.Of(served), facts.Of(e.config))
	for _, pool := range estimate.Pools {
		if pool.Moved > *m.limit {
			return tooManyMoved{pool: pool.Pool, moved: pool.Moved, limit: *m.limit, loss: firstLoss(estimate, pool.Pool)}
		}
	}
	return nil
}

func firstLoss(p plan.Plan, pool string) string {
	for _, route := range p.Routes {
		if loss := route.Loss(); loss != "" && route.From == pool {
			return loss
		}
	}
	return ""
}

// baseline returns the file to compare an edit with, or nil if there are no keys to move.
// Before any file is live that is the last good one, so that a restart lets nothing through.
func (m moveLimit) baseline(ctx context.Context) (*config.Config, topology.Facts) {
	if served, facts, err := m.loop.SteadyState(ctx); err == nil {
		return served, facts
	}
	last, _, err := config.Parse("", persist.LastPoolFile(m.store))
	if err != nil {
		return nil, topology.Facts{}
	}
	names, _ := m.loop.Names(ctx) // it fails only as the server stops
	return last, topology.Facts{Names: names, AssumeUp: true}
}
