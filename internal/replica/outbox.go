package replica

import (
	"context"
	"slices"
	"sync"
	"time"

	"ringkeeper/internal/store"
)

// outbox holds the changes that nobody waits for, until they are stored.
type outbox struct {
	// filled has a value while there is something to store.
	filled chan struct{}

	mu      sync.Mutex // guards changes
	changes []store.Change
}

func (o *outbox) add(changes ...store.Change) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.changes = append(o.changes, changes...)
	select {
	case o.filled <- struct{}{}:
	default:
	}
}

// take returns the last change to each key, in order.
func (o *outbox) take() (latest []store.Change) {
	o.mu.Lock()
	defer o.mu.Unlock()
	seen := map[[2]string]bool{}
	for _, c := range slices.Backward(o.changes) {
		if key := [2]string{c.Bucket, c.Key}; !seen[key] {
			seen[key], latest = true, append(latest, c)
		}
	}
	o.changes = nil
	slices.Reverse(latest)
	return latest
}

// run stores changes until ctx ends, or etcd has failed for longer than an election takes.
func (o *outbox) run(ctx context.Context, kv store.KV) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-o.filled:
		}
		changes, patience := o.take(), time.Now().Add(leaseTTL)
		for err := kv.Apply(changes...); err != nil; err = kv.Apply(changes...) {
			if ctx.Err() != nil || time.Now().After(patience) {
				return err
			}
			time.Sleep(retryGap / 5)
		}
	}
}
