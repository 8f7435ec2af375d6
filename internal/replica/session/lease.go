package session

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/store"
)

const (
	renewInterval = 500 * time.Millisecond
	renewTimeout  = time.Second
	// giveUpAfter leaves no time for one more attempt that might end after the lease has.
	giveUpAfter = LeaseTTL - renewInterval - renewTimeout

	// nameTimeout is how long another holder of the name is given to turn out dead.
	nameTimeout      = LeaseTTL + 3*time.Second
	namePollInterval = 250 * time.Millisecond
)

// claimName takes the replica's name under a new lease.
func (s *Session) claimName() error {
	ctx, cancel := context.WithTimeout(s.ctx, SlowCallTimeout)
	defer cancel()
	claim := store.Put(nameBucket, s.config.Name, &s.config.Identity)
	key := s.shared.Key(claim.Bucket, claim.Key)
	if err := s.awaitFreeName(ctx, key, claim.Value); err != nil {
		return err
	}
	granted, err := s.client.Grant(ctx, int64(LeaseTTL.Seconds()))
	if err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	s.lease = granted.ID

	ifFree := s.shared
	ifFree.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)}
	return ifFree.Apply(claim)
}

// awaitFreeName returns once nobody holds the name's key. The lease of an earlier run of this
// replica is revoked at once. Any other holder may be dead, so its lease gets time to expire.
func (s *Session) awaitFreeName(ctx context.Context, key string, identity []byte) error {
	deadline := time.Now().Add(nameTimeout)
	for {
		held, err := s.client.Get(ctx, key)
		switch {
		case err != nil:
			return fmt.Errorf("etcd: %w", err)
		case len(held.Kvs) == 0:
			return nil
		case bytes.Equal(held.Kvs[0].Value, identity):
			_, _ = s.client.Revoke(ctx, clientv3.LeaseID(held.Kvs[0].Lease)) // the next Get shows whether it worked
		case time.Now().After(deadline):
			const message = "a replica named %q is running already; give this one its own --replica"
			return FatalError{fmt.Errorf(message, s.config.Name)}
		default:
			time.Sleep(namePollInterval)
		}
	}
}

// keepAlive renews the lease. It fails before the lease can have expired, so that the other
// replicas never go on without one that still believes itself live.
//
// concurrency.Session cannot do this. It counts the TTL from when a renewal's answer arrives, and
// checks it once a second, so it reports the loss only after etcd may have expired the lease. It
// also renews over one stream, which stays on a silent node for longer than the TTL.
func (s *Session) keepAlive() error {
	renewed := time.Now()
	for {
		asked := time.Now()
		err := s.renewLease()
		switch {
		case err == nil:
			renewed = asked
		case errors.Is(err, rpctypes.ErrLeaseNotFound), time.Since(renewed) > giveUpAfter:
			return fmt.Errorf("etcd does not renew its lease: %w", err)
		}
		if time.Since(asked) >= renewTimeout {
			s.dialer.closeConnections()
		}
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-time.After(time.Until(asked.Add(renewInterval))):
		}
	}
}

// renewLease makes as many calls as etcd has nodes, and succeeds if any of them does. The client
// takes the nodes in turn, so a silent one is found here even while other calls are stuck on it.
func (s *Session) renewLease() error {
	ctx, cancel := context.WithTimeout(s.ctx, renewTimeout)
	defer cancel()
	results := make([]error, len(s.config.Etcd.Endpoints))
	var calls sync.WaitGroup
	for i := range results {
		calls.Go(func() { _, results[i] = s.client.KeepAliveOnce(ctx, s.lease) })
	}
	calls.Wait()
	switch {
	case slices.Contains(results, nil):
		return nil
	case errors.Is(errors.Join(results...), rpctypes.ErrLeaseNotFound):
		return rpctypes.ErrLeaseNotFound
	}
	return results[0]
}

func (s *Session) revokeLease() {
	if s.lease == clientv3.NoLease {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), time.Second)
	defer cancel()
	_, _ = s.client.Revoke(ctx, s.lease) // if this fails, the lease expires
}
