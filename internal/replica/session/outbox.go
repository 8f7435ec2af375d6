package session

import (
	"context"
	"slices"
	"sync"
	"time"

	"ringkeeper/internal/store"
)

// outbox queues the changes that nobody waits for, until they are stored. mu guards changes.
type outbox struct {
	// wake holds a value while there is something to store.
	wake chan struct{}

	mu      sync.Mutex
	changes []store.Change
}

func newOutbox() *outbox { return &outbox{wake: make(chan struct{}, 1)} }

func (o *outbox) add(changes ...store.Change) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.changes = append(o.changes, changes...)
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// take empties the queue, and returns the last change to each key, in order.
func (o *outbox) take() []store.Change {
	o.mu.Lock()
	defer o.mu.Unlock()
	var latest []store.Change
	seen := map[[2]string]bool{}
	for _, c := range slices.Backward(o.changes) {
		key := [2]string{c.Bucket, c.Key}
		if !seen[key] {
			seen[key] = true
			latest = append(latest, c)
		}
	}
	o.changes = nil
	slices.Reverse(latest)
	return latest
}

// run stores changes until ctx ends, or etcd has failed for longer than its own election takes.
func (o *outbox) run(ctx context.Context, kv store.KV) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-o.wake:
		}
		if err := applyWithRetries(ctx, kv, o.take()); err != nil {
			return err
		}
	}
}

func applyWithRetries(ctx context.Context, kv store.KV, changes []store.Change) error {
	deadline := time.Now().Add(LeaseTTL)
	for {
		err := kv.Apply(changes...)
		if err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(retryDelay)
	}
}
