package ads

import (
	"context"
	"sync"
	"time"

	"ringkeeper/internal/snapshot"
)

// renewInterval lets a renewal be late by twice as long before the layer expires.
const renewInterval = snapshot.RuntimeTTL / 3

// renewing wraps a stream's receive function, so that the stream's runtime layer is
// kept from expiring until ctx ends.
func renewing(ctx context.Context, receive func(*session) error) func(*session) error {
	var once sync.Once
	return func(s *session) error {
		once.Do(func() { go s.renewUntilDone(ctx) })
		return receive(s)
	}
}

func (s *session) renewUntilDone(ctx context.Context) {
	ticker := time.NewTicker(renewInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.renew()
		}
	}
}

func (s *session) renew() {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := &s.proxy.feeds[snapshot.Runtime]
	if !f.open || f.flight != nil || f.refused != nil {
		return
	}
	f.oweExpiring()
	_ = s.advanceLocked() // the proxy's next request ends its stream
}

// oweExpiring has each held resource with a TTL sent again whole. A heartbeat would not do:
// under the state-of-the-world protocol Envoy's TTL runs on in spite of one, and Envoy
// still reports the version of a resource that has expired.
func (f *feed) oweExpiring() {
	for _, r := range f.held.All() {
		if r.TTL > 0 {
			f.owe(r.Name)
		}
	}
}
