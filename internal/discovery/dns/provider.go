// Package dns is the discovery provider for host names and SRV names.
package dns

import (
	"context"
	"time"

	"ringkeeper/internal/discovery"
)

// The bounds on the time between lookups of a name.
const (
	minInterval = time.Second
	maxInterval = 10 * time.Second
)

// Provider looks each name up at once, and then at half its TTL.
type Provider struct {
	// Lookup is a Client's, outside tests.
	Lookup func(context.Context, discovery.Query) discovery.Update
}

// Watch implements discovery.Provider.
func (p Provider) Watch(ctx context.Context, q discovery.Query, updates chan<- discovery.Update) {
	interval := minInterval
	for {
		began := time.Now()
		update := p.Lookup(ctx, q)
		if ctx.Err() != nil {
			return
		}
		select {
		case <-ctx.Done():
			return
		case updates <- update:
		}

		if len(update.TTLs) > 0 { // after a failure, the interval stays as it was
			interval = intervalAfter(update)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(began.Add(interval))):
		}
	}
}

func intervalAfter(update discovery.Update) time.Duration {
	interval := maxInterval
	for _, ttl := range update.TTLs {
		interval = min(interval, update.Query.Lifetime(ttl)/2)
	}
	return max(interval, minInterval)
}
