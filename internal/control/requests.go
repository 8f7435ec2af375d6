package control

import (
	"context"
	"errors"
	"maps"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

var (
	// ErrStopped is the answer to a request that the loop will never take.
	ErrStopped = errors.New("xds is shutting down")
	// ErrStarting is the answer to a request that needs a live file.
	ErrStarting = errors.New("xds is checking the members for the first time; try again in a few seconds")
)

// task is work that another goroutine has the loop do. The zero task is none.
type task struct {
	run  func(now time.Time)
	done chan struct{}
}

func (t task) finish() {
	if t.done != nil {
		close(t.done)
	}
}

// do runs a function on the loop's goroutine, and waits until State shows its effect.
func (l *Loop) do(ctx context.Context, run func(now time.Time)) error {
	t := task{run: run, done: make(chan struct{})}
	select {
	case l.tasks <- t:
		<-t.done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.stopped:
		return ErrStopped
	}
}

// Sync waits until State shows every change that proxies have been sent. It has then been saved too.
func (l *Loop) Sync(ctx context.Context) error {
	select {
	case l.syncs <- struct{}{}: // the loop takes this only between two changes
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.stopped:
		return ErrStopped
	}
}

// State returns the newest state.
func (l *Loop) State() *State { return l.state.Load() }

// Names returns the discovered addresses. State lacks them, since each renewal changes their times.
func (l *Loop) Names(ctx context.Context) (names map[discovery.Query]discovery.Listing, err error) {
	err = l.do(ctx, func(time.Time) { names = maps.Clone(l.saved.Names.Rows) })
	return names, err
}

// SteadyState returns the file being served, and the facts by which to judge an edit of it.
func (l *Loop) SteadyState(ctx context.Context) (*config.Config, topology.Facts, error) {
	state := l.State()
	if !state.Ready() {
		return nil, topology.Facts{}, ErrStarting
	}
	names, err := l.Names(ctx)
	return state.Topology.Config, state.Topology.SteadyState(names), err
}

// Opinions is what each replica says of each member, by member and then by replica.
type Opinions = map[topology.Ref]map[string]health.Verdict

// Opinions returns nothing, since a single server has no replicas. Replica overrides it.
func (l *Loop) Opinions(context.Context) (Opinions, error) { return nil, nil }

// Receive gives effect to changes that are already stored, and returns once State shows it.
func (l *Loop) Receive(ctx context.Context, changes []store.Change) error {
	return l.do(ctx, func(now time.Time) { l.replication.receive(changes, now) })
}

// Reload reads the file now. It returns once that file is live, or with the reason
// why it is not. With force, MaxMoved does not apply.
func (l *Loop) Reload(ctx context.Context, force bool) error {
	outcome := make(chan error, 1)
	reloads := l.reader.reloads
	for {
		select {
		case reloads <- reload{outcome, force}:
			reloads = nil
		case err := <-outcome:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-l.stopped:
			return ErrStopped
		}
	}
}
