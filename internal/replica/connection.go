package replica

import (
	"context"
	"slices"
	"time"

	"ringkeeper/internal/control"
	"ringkeeper/internal/replica/forward"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
)

// readyPollInterval is how often a starting replica checks whether it is ready to lead.
const readyPollInterval = 50 * time.Millisecond

var (
	// leasedBuckets hold the rows that are deleted when their writer's session ends.
	leasedBuckets = slices.Concat(boardBuckets, []string{forward.ReplyBucket, control.OpinionBucket, control.FileBucket})
	// nonLoopBuckets are kept from the control loop, which gets every other shared bucket.
	nonLoopBuckets = slices.Concat(boardBuckets, []string{forward.InboxBucket, forward.ReplyBucket})
)

// connection ties one session to the rest of the server. Its fields are constant, and the
// session, queue and mirror guard their own state.
type connection struct {
	replica   *Replica
	session   *session.Session
	queue     *forward.Queue
	mirror    *mirror
	migration migration
}

func newConnection(r *Replica, s *session.Session, m migration) *connection {
	return &connection{
		replica: r, session: s, queue: forward.NewQueue(s), mirror: newMirror(), migration: m,
	}
}

// start joins the other replicas, and starts the tasks that run for the rest of the session.
func (c *connection) start() error {
	if err := c.session.Follow(c.join, c.update); err != nil {
		return err
	}
	c.replica.o.Log.Info("replica joined the others", "replica", c.session.Name())
	c.replica.markTried()
	c.session.Go(c.sendReports)
	c.session.Go(c.shareTraffic)
	c.session.Go(c.shareDigests)
	c.session.Go(c.leadWhenReady)
	if c.session.Outdated() {
		c.session.Go(c.migrateFormatWhenAllCan)
	}
	if c.migration.needed {
		c.session.Go(c.migrate)
	}
	return nil
}

// join takes all the shared state, at the start of the session.
func (c *connection) join(ctx context.Context, rows []session.Row) error {
	c.replica.current.Store(c) // first, because the loop calls Send as it joins
	rows = c.endRevivedDrains(rows)
	if err := c.replica.loop.Join(ctx, c.changesForLoop(rows), c.migration.needed); err != nil {
		return err
	}
	c.replica.bookmarks.note(rows)
	c.mirror.update(rows)
	c.queue.Update(rows)
	return nil
}

// update takes later changes. The loop comes first, so a hold in the mirror is one that the loop has applied.
func (c *connection) update(ctx context.Context, rows []session.Row) error {
	if changes := c.changesForLoop(rows); len(changes) > 0 {
		if err := c.replica.loop.Receive(ctx, changes); err != nil {
			return err
		}
	}
	c.replica.bookmarks.note(rows)
	c.mirror.update(rows)
	c.queue.Update(rows)
	return nil
}

func (c *connection) changesForLoop(rows []session.Row) []store.Change {
	var changes []store.Change
	for _, r := range rows {
		if !slices.Contains(nonLoopBuckets, r.Bucket) {
			changes = append(changes, r.Change)
		}
	}
	return c.migration.lostDebts.keepHeld(changes)
}

// leadWhenReady enters the election once this replica serves a file, which it needs to send purges.
func (c *connection) leadWhenReady() error {
	ctx := c.session.Context()
	for !c.replica.loop.State().Ready() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(readyPollInterval):
		}
	}
	options := c.replica.purges
	options.PeerMembers = c.membersInOtherFiles
	options.Unacked = c.unackedAnywhere
	return c.queue.Lead(options)
}
