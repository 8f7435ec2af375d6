package replica

import (
	"context"
	"errors"
	"net/netip"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/forward"
	"ringkeeper/internal/topology"
)

// Submit checks a purge and forwards it to the leader. It returns the purge's ID once etcd has it.
func (r *Replica) Submit(ctx context.Context, o purge.Request, caller netip.Addr) (string, error) {
	if err := purge.Check(o, r.purges.Served); err != nil {
		return "", err
	}
	if r.Summary().Pending >= purge.MaxPending {
		return "", purge.ErrFull
	}
	c := r.current.Load()
	if c == nil {
		return "", r.errAlone()
	}
	if o.Invalidation != nil {
		if err := r.RequireCurrentFormat(); err != nil {
			return "", err
		}
	}
	id, err := c.queue.Submit(ctx, o, caller)
	return id, aloneIfNotStored(err)
}

// Await returns a purge's status once it has ended, or shortly after ctx's deadline.
func (r *Replica) Await(ctx context.Context, id string) (purge.Status, error) {
	c := r.current.Load()
	if c == nil {
		return purge.Status{}, r.errAlone()
	}
	status, err := c.queue.Await(ctx, id)
	return status, aloneIfNotStored(err)
}

// List returns the leader's purges that are pending or still owed, and recent failures, newest first.
func (r *Replica) List(ctx context.Context) ([]purge.Status, error) {
	c := r.current.Load()
	if c == nil {
		return nil, r.errAlone()
	}
	if err := r.RequireCurrentFormat(); err != nil {
		return nil, err
	}
	purges, err := c.queue.List(ctx)
	return purges, aloneIfNotStored(err)
}

// Cancel has the leader withdraw a purge, and returns its status.
func (r *Replica) Cancel(ctx context.Context, id string) (purge.Status, error) {
	c := r.current.Load()
	if c == nil {
		return purge.Status{}, r.errAlone()
	}
	if err := r.RequireCurrentFormat(); err != nil {
		return purge.Status{}, err
	}
	status, err := c.queue.Cancel(ctx, id)
	return status, aloneIfNotStored(err)
}

// Forgive drops all that some members owe.
func (r *Replica) Forgive(ctx context.Context, members []topology.Ref) error {
	c := r.current.Load()
	if c == nil {
		return r.errAlone()
	}
	return aloneIfNotStored(c.queue.Forgive(ctx, members))
}

// Summary returns what the leader last reported as outstanding.
func (r *Replica) Summary() purge.Summary {
	if c := r.current.Load(); c != nil {
		leader, _ := c.mirror.reportOf(c.session.Leader())
		if leader.Purges != nil {
			return *leader.Purges
		}
	}
	return purge.Summary{Debts: map[string]map[string]int{}}
}

// aloneIfNotStored marks a failure to write to etcd as control.ErrAlone, and returns other errors unchanged.
func aloneIfNotStored(err error) error {
	if errors.As(err, new(forward.WriteError)) {
		return aloneBecause(err)
	}
	return err
}
