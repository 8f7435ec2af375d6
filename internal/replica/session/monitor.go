package session

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	historyInterval = time.Second
	spaceInterval   = 5 * time.Second
)

// ErrFull is wrapped by the errors of an etcd that is over its quota, and takes no writes.
var ErrFull = rpctypes.ErrNoSpace

// monitor ends the session for the faults that leave its lease intact: an etcd that was
// restored from a backup, or is out of space. Other failures are left to keepAlive.
func (s *Session) monitor() error {
	history, space := time.Tick(historyInterval), time.Tick(spaceInterval)
	for {
		var check func(context.Context) error
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-s.dialer.full:
			return fmt.Errorf("etcd: %w", ErrFull)
		case <-history:
			check = s.checkHistory
		case <-space:
			check = s.checkSpace
		}
		ctx, cancel := context.WithTimeout(s.ctx, renewTimeout)
		err := check(ctx)
		cancel()
		if errors.Is(err, ErrRewound) || errors.Is(err, ErrFull) {
			return err
		}
	}
}

// checkSpace offers a write under a condition that never holds, which a full etcd refuses all the
// same. Unlike asking for etcd's status or alarms, that needs no rights beyond the prefix.
func (s *Session) checkSpace(ctx context.Context) error {
	key := s.bookmarkKey()
	never := clientv3.Compare(clientv3.Version(key), "<", 0)
	_, err := s.client.Txn(ctx).If(never).Then(clientv3.OpPut(key, "")).Commit()
	return err
}
