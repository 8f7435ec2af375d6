package purge

import (
	"context"
	"fmt"
	"time"

	"ringkeeper/internal/wire"
)

const (
	// maxCouriers bounds the purges in flight to one member.
	maxCouriers = 8
	// linger is how long a courier with nothing to send keeps its connection.
	linger = 2 * time.Second
	// badStatus begins the failure of a member that did answer.
	badStatus = "unexpected status"
)

// dispatchLocked finds couriers for the accounts that have something to send.
// Each member has its own, so one that hangs delays no other.
func (s *Service) dispatchLocked() {
	for a := range s.book.stirred {
		if delete(s.book.stirred, a); !a.tried {
			continue
		}
		wanted := min(a.queue(), maxCouriers)
		for range min(wanted, a.idle) {
			select {
			case a.wake <- struct{}{}:
			default:
			}
		}
		for n := a.idle; n < wanted && a.couriers < maxCouriers && s.ctx.Err() == nil; n++ {
			a.couriers++
			s.couriers.Go(func() { s.carry(s.ctx, a) })
		}
	}
}

// carry sends an account's debts until there have been none for a while.
func (s *Service) carry(ctx context.Context, a *account) {
	var conn wire.Conn
	defer conn.Close()
	var last standing
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() { a.couriers-- }()
	for rested := false; ctx.Err() == nil; {
		d, next := a.take(time.Now())
		if d == nil && next.IsZero() && rested {
			return
		} else if d == nil {
			rested = s.restLocked(ctx, a, next)
			continue
		}
		to := a.standing
		rested = false
		s.mu.Unlock()
		if to.pool != last.pool || to.place != last.place {
			conn.Close()
			conn, last = wire.Conn{Wire: wire.Of(to.pool), Address: to.place.Address}, to
		}
		failure := send(ctx, &conn, to, d.item)
		s.o.Sent(a.ref.Pool, failure == "")
		s.mu.Lock()
		before := a.failure
		if s.book.record(a, d, failure, to.pool.Purge.Again, time.Now()); a.failure != before || !a.indebted() && a.hold != nil {
			s.poke()
		}
		s.actLocked()
	}
}

// restLocked waits without the lock until the given time, if any, or a wake-up.
// It reports whether it waited in vain.
func (s *Service) restLocked(ctx context.Context, a *account, until time.Time) bool {
	wait := linger
	if !until.IsZero() {
		wait = time.Until(until)
	}
	a.idle++
	s.mu.Unlock()
	defer func() { s.mu.Lock(); a.idle-- }()
	select {
	case <-time.After(wait):
		return until.IsZero()
	case <-a.wake:
	case <-ctx.Done():
	}
	return false
}

// send returns why a member did not clear an item, or "".
func send(ctx context.Context, conn *wire.Conn, to standing, it item) string {
	t := template(to.pool, it)
	if t == nil {
		return "" // an edit has ended such purges in its pool
	}
	timeout := to.pool.Recovery.Timeout
	switch status, err := conn.Status(ctx, request(t, it, to.place), timeout); {
	case err != nil:
		return wire.Describe(err, 0, timeout)
	case !to.pool.Purge.OK.Contains(status):
		return fmt.Sprintf("%s %d; if that means done, add it to purge.ok", badStatus, status)
	}
	return ""
}
