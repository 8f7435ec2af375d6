package control

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// Drain takes out the member that a name or address stands for, and returns
// what it was taken to mean.
func (l *Loop) Drain(ctx context.Context, pool, member string) (found []topology.Found, err error) {
	err = l.order(ctx, func(now time.Time) (changes []store.Change, err error) {
		found, err = l.live.topology.Find(pool, member)
		for _, f := range found {
			if _, drained := l.memory.drains.rows[f.Ref]; !drained {
				changes = append(changes, l.memory.drains.change(f.Ref, &topology.Drain{Since: now, Source: f.Source}))
			}
		}
		return changes, err
	})
	return found, err
}

// Undrain reverses Drain. For an entry of the file it covers all of its addresses.
func (l *Loop) Undrain(ctx context.Context, pool, member string) (found []topology.Found, err error) {
	err = l.order(ctx, func(time.Time) (changes []store.Change, err error) {
		drains := &l.memory.drains
		found, err = l.live.topology.Find(pool, member)
		// An address can be drained, and then leave its name.
		if ref := (topology.Ref{Pool: pool, Member: member}); err != nil && drains.rows[ref].Source != "" {
			found, err = []topology.Found{{Ref: ref}}, nil
		}
		for _, f := range found {
			whole := topology.Ref{Pool: f.Pool, Member: f.Source}
			if _, drained := drains.rows[whole]; drained && whole != f.Ref {
				return nil, Refusal(fmt.Sprintf("%s is drained as a part of %s; undrain that", f.Ref, whole))
			}
			for ref, drain := range drains.rows {
				if ref == f.Ref || ref.Pool == f.Pool && drain.Source == f.Member {
					changes = append(changes, drains.change(ref, nil))
				}
			}
		}
		return changes, err
	})
	return found, err
}

// Reset forgets the verdicts of some pools, or with none named of all, and has
// proxies open new connections to them. It returns the pools that have members.
func (l *Loop) Reset(ctx context.Context, pools ...string) (leaves []string, err error) {
	err = l.order(ctx, func(now time.Time) (changes []store.Change, err error) {
		t := l.live.topology
		if len(pools) == 0 {
			pools = slices.Collect(maps.Keys(t.Pools))
		}
		for _, pool := range pools {
			if err := t.Has(pool); err != nil {
				return nil, err
			}
			for _, leaf := range t.Leaves(pool) {
				leaves = append(leaves, leaf.Config.Name)
			}
		}
		leaves = slices.Compact(slices.Sorted(slices.Values(leaves)))
		for _, pool := range leaves {
			changes = append(changes, l.memory.resets.change(pool, &now))
		}
		return changes, nil
	})
	return leaves, err
}

// Refusal is an order that cannot be followed as things stand.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// order has the loop plan some changes, stores them, and only then lets them
// take effect. The loop does not wait for the store meanwhile.
func (l *Loop) order(ctx context.Context, plan func(now time.Time) ([]store.Change, error)) error {
	l.ordering.Lock()
	defer l.ordering.Unlock()
	var changes []store.Change
	refusal := ErrStarting
	if err := l.do(ctx, func(now time.Time) {
		if l.live != nil {
			changes, refusal = plan(now)
		}
	}); err != nil {
		return err
	}
	if refusal != nil {
		return refusal
	}
	if l.peers != nil {
		return l.peers.Apply(changes...)
	}
	if err := l.store.Apply(changes...); err != nil {
		l.log.Error("an order cannot be stored, and is not followed", "error", err)
		_ = l.Absorb(ctx, nil) // so that State shows it
		return fmt.Errorf("the order was not followed, as it cannot be stored: %w", err)
	}
	return l.Absorb(context.WithoutCancel(ctx), changes)
}
