package replica

import (
	"time"

	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
)

// Detach makes an embedded store independent of etcd, if it has been a replica's. The debts stay
// behind in etcd, so a member that is held for them stays out until it is emptied.
func Detach(local *store.Store) error {
	installation, err := local.Get(localBucket, installationKey)
	if err != nil || installation == nil {
		return err
	}
	changes, err := purge.MarkDebtsLost(local)
	if err != nil {
		return err
	}
	changes = append(changes, store.Change{Bucket: localBucket, Key: installationKey})
	return local.Apply(changes...)
}

// migration says whether the embedded store's contents have yet to be moved into etcd.
type migration struct {
	needed bool
	// superseded is zero unless etcd was restored. The embedded store has then seen etcd's rows up
	// to this revision, and what became of them afterwards.
	superseded int64
	// backlog is what the embedded store has of purges.
	backlog   purge.Backlog
	lostDebts lostDebts
}

// prepareMigration finds out whether etcd has all that the embedded store is a copy of. If not,
// it detaches the store, so that the migration is made even if this session ends first.
func (r *Replica) prepareMigration(s *session.Session) (migration, error) {
	bookmark, rewound, err := r.bookmarks.begin(s)
	if err != nil {
		return migration{}, err
	}
	copied, _ := r.o.Local.Get(localBucket, installationKey) // on an error it migrates again, which is harmless
	m := migration{needed: true}
	switch {
	case copied == nil: // the contents are the store's own
	case string(copied) != s.Installation():
		r.noteDataLoss("its keys are gone, or the prefix has changed")
	case rewound:
		r.noteDataLoss("it has gone back in time, as after a restore")
		m.superseded = bookmark.Seen
	default:
		return migration{}, nil
	}
	if err := Detach(r.o.Local); err != nil {
		return m, err
	}
	m.backlog, err = purge.Export(r.o.Local)
	m.lostDebts = lostDebtsOf(m.backlog)
	return m, err
}

func (r *Replica) noteDataLoss(cause string) {
	r.dataLostAt.Store(new(time.Now()))
	r.o.Log.Error("etcd has lost data; the replica restores its drains, and members that owed purges stay out until emptied",
		"cause", cause, "fix", "repeat the purges that were not done")
}

// endRevivedDrains deletes the drains that a restore has brought back although this replica saw
// them end, and returns the other rows.
func (c *connection) endRevivedDrains(rows []session.Row) []session.Row {
	local := c.replica.o.Local
	drains, err := local.List(persist.DrainBucket)
	if err != nil || local.Problem() != "" {
		return rows // a drain may be missing from the copy for that reason
	}
	var kept []session.Row
	for _, r := range rows {
		if r.Bucket == persist.DrainBucket && r.Revision <= c.migration.superseded && drains[r.Key] == nil {
			c.session.Enqueue(store.Change{Bucket: r.Bucket, Key: r.Key})
		} else {
			kept = append(kept, r)
		}
	}
	return kept
}

// migrate moves the embedded store's purges into etcd. The control loop sent the drains as it joined.
func (c *connection) migrate() error {
	o := c.replica.o
	exported := c.migration.backlog
	if err := c.forwardPurges(exported); err != nil {
		return err
	}
	if err := c.awaitOwnReport(); err != nil {
		return err
	}
	migrated := store.Change{Bucket: localBucket, Key: installationKey, Value: []byte(c.session.Installation())}
	if err := o.Local.Apply(append(exported.Removal, migrated)...); err != nil {
		o.Log.Error("cannot note that the state has moved to etcd, so the next start moves it again", "error", err)
	}
	return nil
}

func (c *connection) forwardPurges(exported purge.Backlog) error {
	ctx := c.session.Context()
	for _, owed := range exported.Debts {
		if err := c.queue.Adopt(ctx, owed); err != nil {
			return err
		}
	}
	for _, unfinished := range exported.Pending {
		resumed, err := c.queue.Resume(ctx, unfinished)
		if err != nil {
			return err
		}
		if !resumed {
			c.replica.o.Log.Error("a purge that is not done is too large to move to etcd, "+
				"so its tiers may be cleared out of order; send it again", "id", unfinished.ID)
		}
	}
	return nil
}

// awaitOwnReport returns once this replica's first report is in etcd. The drains were enqueued
// before that report, so they are there too.
func (c *connection) awaitOwnReport() error {
	return c.session.Until(c.session.Context(), func() bool {
		_, stored := c.mirror.reportOf(c.session.Name())
		return stored
	})
}
