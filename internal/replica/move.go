package replica

import (
	"errors"
	"time"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
)

// installationKey, in localBucket, names the installation of which the embedded store holds
// only a copy. Without it, what the store holds is its own.
const installationKey = "installation"

// Detach makes an embedded store its own again, if it has been a replica's. The debts
// stay behind in etcd, so a member that is held out for them stays out until it is emptied.
func Detach(local *store.Store) error {
	if joined, err := local.Get(localBucket, installationKey); err != nil || joined == nil {
		return err
	}
	changes, err := purge.WriteOff(local)
	if err != nil {
		return err
	}
	return local.Apply(append(changes, store.Change{Bucket: localBucket, Key: installationKey})...)
}

// needsMove reports whether the embedded store has yet to be brought into this installation.
func (r *Replica) needsMove(installation string) (bool, error) {
	if joined, _ := r.o.Local.Get(localBucket, installationKey); string(joined) == installation { // moving again is harmless
		return false, nil
	}
	return true, Detach(r.o.Local)
}

// move hands the owed purges to the leader. The loop has told the drains as it joined.
func (s *session) move(installation string) error {
	cargo, err := purge.Export(s.o.Local)
	if err != nil {
		return err
	}
	for _, owed := range cargo.Arrears {
		_, err := s.ask(s.ctx, request{Adopt: &owed}, time.Hour)
		if errors.Is(err, errTooLarge) {
			_, err = s.ask(s.ctx, request{Adopt: new(owed.Overflow())}, time.Hour)
		}
		if err != nil {
			return err
		}
	}
	for _, unfinished := range cargo.Unfinished {
		if _, err := s.ask(s.ctx, request{Resume: &unfinished}, time.Hour); errors.Is(err, errTooLarge) {
			s.o.Log.Error("a purge that is not done is too large to move to etcd, so its tiers may be cleared out of order; send it again", "id", unfinished.ID)
		} else if err != nil {
			return err
		}
	}
	// The outbox keeps its order, so the drains are in etcd once our first report has come back.
	if err := s.mirror.until(s.ctx, func() bool { _, back := s.mirror.reports[s.o.Name]; return back }); err != nil {
		return err
	}
	if err := s.o.Local.Apply(append(cargo.Removal, store.Change{Bucket: localBucket, Key: installationKey, Value: []byte(installation)})...); err != nil {
		s.o.Log.Error("cannot note that the state has moved to etcd, so the next start moves it again", "error", err)
	}
	return nil
}
