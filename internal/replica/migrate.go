package replica

import (
	"ringkeeper/internal/purge"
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

// prepareMigration reports whether the embedded store has yet to be moved into an installation.
// If so, it detaches the store from any other.
func prepareMigration(local *store.Store, installation string) (needed bool, err error) {
	current, _ := local.Get(localBucket, installationKey) // on an error it migrates again, which is harmless
	if string(current) == installation {
		return false, nil
	}
	return true, Detach(local)
}

// migrate moves the embedded store's purges into etcd. The control loop sent the drains as it joined.
func (c *connection) migrate() error {
	o := c.replica.o
	exported, err := purge.Export(o.Local)
	if err != nil {
		return err
	}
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
