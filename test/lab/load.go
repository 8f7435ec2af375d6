package lab

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// loadLimit ends a load that nobody stops.
const loadLimit = 15 * time.Minute

// maxFailuresKept bounds Report.Failures.
const maxFailuresKept = 10

// Load requests a list of keys over and over, at a steady rate.
type Load struct {
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu     sync.Mutex // guards the rest
	report Report
	// Requests begun and finished, by key.
	begun, finished []int
}

// Report is what a load has seen.
type Report struct {
	Sent, Failed int
	// Failures holds the first few, each with its time.
	Failures []error
	History  History
}

// Load starts sending the keys to the proxy at addr, at most rate a second.
func (l *Lab) Load(ctx context.Context, addr string, keys []Request, rate int) *Load {
	running, stop := context.WithTimeout(ctx, loadLimit)
	load := &Load{stop: stop, begun: make([]int, len(keys)), finished: make([]int, len(keys))}
	load.report.History = make(History, len(keys))
	workers := min(clients, len(keys))
	// Each key belongs to one worker, so its history is in order.
	for first := range workers {
		load.workers.Go(func() {
			c := Client{Addr: addr}
			defer c.Close()
			pace := time.NewTicker(time.Duration(workers) * time.Second / time.Duration(rate))
			defer pace.Stop()
			i := first
			for running.Err() == nil {
				load.begin(i)
				owner, err := c.Owner(ctx, keys[i])
				if ctx.Err() != nil {
					return
				}
				load.record(i, owner, err)
				i += workers
				if i >= len(keys) {
					i = first
				}
				<-pace.C
			}
		})
	}
	l.onClose(func() { load.Stop() })
	return load
}

func (l *Load) begin(key int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.begun[key]++
}

func (l *Load) record(key int, owner string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := &l.report
	r.Sent++
	l.finished[key]++
	if err != nil {
		r.Failed++
		if r.Failed <= maxFailuresKept {
			r.Failures = append(r.Failures, fmt.Errorf("%s %w", time.Now().Format("15:04:05.000"), err))
		}
		return
	}
	past := r.History[key]
	if len(past) == 0 || past[len(past)-1] != owner {
		r.History[key] = append(past, owner)
	}
}

// Round waits until every key has had a request that began after the call.
func (l *Load) Round(ctx context.Context) error {
	l.mu.Lock()
	start := slices.Clone(l.begun)
	l.mu.Unlock()
	return Until(ctx, func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		for key, n := range l.finished {
			if n <= start[key] {
				return fmt.Errorf("the load has not yet repeated key %d of %d", key, len(start))
			}
		}
		return nil
	})
}

// Stop lets the requests in flight finish, and returns the report.
func (l *Load) Stop() Report {
	l.stop()
	l.workers.Wait()
	return l.report
}
