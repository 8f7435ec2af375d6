package config

import (
	"bytes"
	"context"
	"time"
)

const (
	// stillTime is how long a file written in place must rest.
	stillTime = 500 * time.Millisecond
	// swapTime lets the events that follow a rename arrive, in case the file is
	// already being written again.
	swapTime = 5 * time.Millisecond
	// pollTime is the period of the backstop for changes that raise no event.
	pollTime = time.Second
)

// stamp is what can be learnt of a file without reading it.
type stamp struct {
	exists         bool
	size, modified int64
}

// source is a file that can be looked at.
type source interface {
	read() Reading
	stamp() stamp
}

// settler decides when a file is complete enough to be sent.
type settler struct {
	file     source
	notifier *notifier

	sent Reading
	// due fires when the file has rested for long enough. It is nil while
	// nothing is pending.
	due <-chan time.Time
	// before is the file's stamp when the rest began. polled is its content
	// then, if no event told of the change.
	before stamp
	polled *Reading
	// gone is set once the name has been vacant. A rename over the file and the
	// creation of a new one raise the same event, and only this tells them apart.
	gone bool
}

func (s *settler) run(ctx context.Context, out chan<- Reading) {
	poll := time.NewTicker(pollTime)
	defer poll.Stop()
	s.notifier.refresh()
	s.gone = !s.file.stamp().exists
	s.send(ctx, out, s.file.read())
	for {
		select {
		case <-ctx.Done():
			return
		case e := <-s.notifier.events:
			s.note(s.notifier.classify(e))
		case err := <-s.notifier.errors:
			s.notifier.complain(err)
			s.note(vacated)
		case <-poll.C:
			s.notifier.refresh()
			s.poll()
		case <-s.due:
			if r, still := s.settle(); still && !r.equal(s.sent) {
				s.send(ctx, out, r)
			}
		}
	}
}

func (s *settler) send(ctx context.Context, out chan<- Reading, r Reading) {
	s.sent = r
	select {
	case out <- r:
	case <-ctx.Done():
	}
}

func (s *settler) note(c change) {
	if c == unrelated {
		return
	}
	atomic := c == relinked || c == created && !s.gone
	s.gone = c == vacated
	s.rest(nil)
	if atomic && s.before.size > 0 {
		s.due = time.After(swapTime)
	}
}

// rest starts, or starts again, the wait for the file to be still.
func (s *settler) rest(polled *Reading) {
	s.before, s.polled, s.due = s.file.stamp(), polled, time.After(stillTime)
	s.gone = s.gone || !s.before.exists
}

func (s *settler) poll() {
	if s.due != nil {
		return
	}
	if r := s.file.read(); !r.equal(s.sent) {
		s.rest(&r)
	}
}

// settle ends a rest. It reads before it takes the stamp, so that a write
// during the read shows.
func (s *settler) settle() (r Reading, still bool) {
	r = s.file.read()
	if s.file.stamp() != s.before || s.polled != nil && !r.equal(*s.polled) {
		s.rest(&r)
		return r, false
	}
	s.due, s.polled, s.gone = nil, nil, !s.before.exists
	return r, true
}

func (r Reading) equal(other Reading) bool {
	if r.Err != nil && other.Err != nil {
		return r.Err.Error() == other.Err.Error()
	}
	return r.Err == nil && other.Err == nil && bytes.Equal(r.Data, other.Data)
}
