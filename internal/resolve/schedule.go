package resolve

import (
	"context"
	"time"
)

// The bounds on the time between lookups of a name.
const (
	minInterval = time.Second
	maxInterval = 10 * time.Second
)

// Follow looks a name up at once, and then at half its TTL, until ctx ends.
func Follow(ctx context.Context, q Query, lookup func(context.Context, Query) Answer, out chan<- Answer) {
	var interval time.Duration
	for {
		began := time.Now()
		answer := lookup(ctx, q)
		if ctx.Err() != nil {
			return
		}
		select {
		case <-ctx.Done():
			return
		case out <- answer:
		}

		// After a failure the last answer's pace holds, if there was one.
		if len(answer.TTLs) > 0 {
			interval = maxInterval
			for _, ttl := range answer.TTLs {
				interval = min(interval, q.life(ttl)/2)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(began.Add(max(interval, minInterval)))):
		}
	}
}
