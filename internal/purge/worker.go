package purge

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"ringkeeper/internal/wire"
)

const (
	// maxWorkers bounds the purges in flight to one member.
	maxWorkers = 8
	// workerIdleTimeout is how long a worker with nothing to send keeps its connection.
	workerIdleTimeout = 2 * time.Second
)

// startWorkersLocked wakes or starts one worker for each of a member's queued debts, up
// to maxWorkers. Each member has its own workers, so one that hangs delays no other.
func (s *Service) startWorkersLocked(m *memberState) {
	if !m.view.sendable {
		return
	}
	wanted := min(m.queue.len(), maxWorkers)
	toWake := min(wanted, m.idleWorkers)
	for range toWake {
		select {
		case m.wakeWorker <- struct{}{}:
		default:
		}
	}
	if s.running.Err() != nil {
		return
	}
	toStart := min(wanted-toWake, maxWorkers-m.workers)
	for range toStart {
		m.workers++
		s.workers.Go(func() { s.runWorker(s.running, m) })
	}
}

// runWorker sends a member's debts, one at a time on one connection, until it has
// been idle for a while or ctx ends. It holds the mutex except while it sends or waits.
func (s *Service) runWorker(ctx context.Context, m *memberState) {
	out := sender{dialer: s.opts.Dialer}
	defer out.conn.Close()

	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() { m.workers-- }()
	for {
		d := s.awaitDebtLocked(ctx, m)
		if d == nil {
			return
		}
		view := m.view

		s.mu.Unlock()
		result := out.send(ctx, view, d.owed.item)
		s.opts.Sent(m.ref.Pool, result.ok())
		s.mu.Lock()

		s.syncOwnMembersLocked()
		failureBefore := m.queue.lastFailure
		s.tracker.recordResult(m, d, result, view.pool.Purge.Again, time.Now())
		paidUp := m.hold != nil && !m.owes()
		if paidUp || s.tracker.unsaved.fences() > 0 || m.queue.lastFailure != failureBefore {
			s.wake() // a hold may have to be placed or released
		}
		s.dispatchLocked()
	}
}

// awaitDebtLocked returns the next debt to send, releasing the mutex while it waits for
// one. It returns nil if ctx ends, or there has been nothing to send for workerIdleTimeout.
func (s *Service) awaitDebtLocked(ctx context.Context, m *memberState) *debt {
	idledOut := false
	for ctx.Err() == nil {
		d, askAgain := m.nextDebt(time.Now())
		switch {
		case d != nil:
			return d
		case !askAgain.IsZero():
			s.sleepLocked(ctx, m, time.Until(askAgain))
			idledOut = false
		case idledOut:
			return nil
		default:
			idledOut = s.sleepLocked(ctx, m, workerIdleTimeout)
		}
	}
	return nil
}

// sleepLocked releases the mutex until the worker is woken, ctx ends or the timeout passes.
func (s *Service) sleepLocked(ctx context.Context, m *memberState, timeout time.Duration) (timedOut bool) {
	m.idleWorkers++
	s.mu.Unlock()
	select {
	case <-time.After(timeout):
		timedOut = true
	case <-m.wakeWorker:
	case <-ctx.Done():
	}
	s.mu.Lock()
	m.idleWorkers--
	return timedOut
}

// sendResult is the result of one request to a member. The zero value is a success.
type sendResult struct {
	// failure tells an operator why the item was not removed.
	failure string
	// answered is set if the failure is a response whose status is not in purge.ok.
	answered bool
	// refused is set if that status is definitive.
	refused bool
}

func (r sendResult) ok() bool { return r.failure == "" }

// sender is a worker's connection to its member. Only that worker uses it.
type sender struct {
	dialer wire.Dialer
	conn   wire.Conn
	// view is the one that conn was set up for.
	view memberView
	// foreign is set once the member is known to lack the printed VCL.
	foreign bool
}

// send asks a member to remove an item. It reconnects if the member's address or its
// pool's settings have changed.
func (s *sender) send(ctx context.Context, to memberView, it item) sendResult {
	if to.pool != s.view.pool || to.place != s.view.place {
		s.conn.Close()
		s.conn = wire.Conn{Transport: wire.TransportFor(to.pool), Address: to.place.Address}
		s.conn.Transport.Dialer = s.dialer
		s.view, s.foreign = to, false
	}
	template := templateFor(to.pool, it)
	if template == nil {
		return sendResult{} // an edit has turned off this kind of purge, so nothing is owed
	}
	for _, req := range buildRequests(template, it, to.place) {
		if result := s.request(ctx, to, req, it); !result.ok() {
			return result
		}
	}
	return sendResult{}
}

// request sends one of the requests for an item, and judges the answer by the pool's purge.ok.
func (s *sender) request(ctx context.Context, to memberView, req *http.Request, it item) sendResult {
	timeout := to.pool.Recovery.Timeout
	answer, err := s.conn.Send(ctx, req, timeout)
	switch {
	case err != nil:
		return sendResult{failure: wire.DescribeError(err, 0, timeout)}
	case !to.pool.Purge.OK.Contains(answer.Status):
		return sendResult{failure: describeAnswer(answer), answered: true, refused: definitive(answer.Status)}
	}
	if doubt := s.doubt(ctx, req, it, answer); doubt != "" {
		return sendResult{failure: doubt, answered: true, refused: true}
	}
	return sendResult{}
}

// describeAnswer gives the cache's own reason. It advises purge.ok only for a status that caches use for success.
func describeAnswer(a wire.Answer) string {
	text := fmt.Sprintf("unexpected status %d", a.Status)
	if a.Reason != "" {
		text += fmt.Sprintf(", %q", a.Reason)
	}
	notInCache := a.Status == http.StatusNotFound || a.Status == http.StatusPreconditionFailed
	if notInCache || a.Status < http.StatusMultipleChoices {
		text += "; if this cache answers so when it has no copy left, add the status to purge.ok"
	}
	return text
}
