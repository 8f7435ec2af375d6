package config

import (
	"bytes"
	"context"
	"time"
)

const (
	// quietPeriod is how long a file written in place must stay unchanged before it is read.
	quietPeriod = 500 * time.Millisecond
	// renameDelay lets the events that follow a rename arrive, in case the file is
	// already being written again.
	renameDelay = 5 * time.Millisecond
	// pollInterval is how often the file is read, to find changes that raise no event.
	pollInterval = time.Second
)

// fileStat is what can be learnt of a file without reading it.
type fileStat struct {
	exists         bool
	size, modified int64
}

// watchedFile is the file as the watcher sees it. Tests replace it.
type watchedFile interface {
	read() Reading
	stat() fileStat
}

// debouncer decides when a file is complete enough to be sent. The goroutine of run owns it.
type debouncer struct {
	file     watchedFile
	notifier *notifier

	sent Reading
	// timer fires when the file has been unchanged for long enough. It is nil while
	// nothing is pending.
	timer <-chan time.Time
	// before is the file's fileStat when the wait began. polled is its content
	// then, if no event told of the change.
	before fileStat
	polled *Reading
	// gone is set once the file has been missing. A rename over the file and the
	// creation of a new one raise the same event, and only this tells them apart.
	gone bool
}

func (s *debouncer) run(ctx context.Context, out chan<- Reading) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	s.notifier.refresh()
	s.gone = !s.file.stat().exists
	s.send(ctx, out, s.file.read())
	for {
		select {
		case <-ctx.Done():
			return
		case e := <-s.notifier.events:
			s.handleChange(s.notifier.classify(e))
		case err := <-s.notifier.errors:
			s.notifier.logFailure(err)
			s.handleChange(removed)
		case <-poll.C:
			s.notifier.refresh()
			s.poll()
		case <-s.timer:
			r, stable := s.settle()
			if stable && !r.equal(s.sent) {
				s.send(ctx, out, r)
			}
		}
	}
}

func (s *debouncer) send(ctx context.Context, out chan<- Reading, r Reading) {
	s.sent = r
	select {
	case out <- r:
	case <-ctx.Done():
	}
}

func (s *debouncer) handleChange(c change) {
	if c == unrelated {
		return
	}
	atomic := c == relinked || c == created && !s.gone
	s.gone = c == removed
	s.restartWait(nil)
	if atomic && s.before.size > 0 {
		s.timer = time.After(renameDelay)
	}
}

// restartWait starts, or starts again, the wait for the file to stop changing.
func (s *debouncer) restartWait(polled *Reading) {
	s.before = s.file.stat()
	s.polled = polled
	s.timer = time.After(quietPeriod)
	s.gone = s.gone || !s.before.exists
}

func (s *debouncer) poll() {
	if s.timer != nil {
		return
	}
	if r := s.file.read(); !r.equal(s.sent) {
		s.restartWait(&r)
	}
}

// settle ends a wait, or restarts it if the file has changed meanwhile. It reads
// before it takes the fileStat, so that a write during the read shows.
func (s *debouncer) settle() (r Reading, stable bool) {
	r = s.file.read()
	if s.file.stat() != s.before || s.polled != nil && !r.equal(*s.polled) {
		s.restartWait(&r)
		return r, false
	}
	s.timer = nil
	s.polled = nil
	s.gone = !s.before.exists
	return r, true
}

func (r Reading) equal(other Reading) bool {
	if r.Err != nil && other.Err != nil {
		return r.Err.Error() == other.Err.Error()
	}
	return r.Err == nil && other.Err == nil && bytes.Equal(r.Data, other.Data)
}
