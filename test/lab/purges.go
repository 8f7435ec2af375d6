package lab

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"
)

// Purges is a busy site's stream of purges. It sends each on time, whether or not those before are done.
type Purges struct {
	stop    context.CancelFunc
	senders sync.WaitGroup

	mu     sync.Mutex // guards report
	report PurgeReport
}

// PurgeReport is what became of a stream of purges.
type PurgeReport struct {
	// Times has how long each took that was done.
	Times    []time.Duration
	Failures []error
}

// Purges starts sending a server rate purges a second, of URLs of the host that no client requests.
// With tags, every other one is of a tag that no response has.
func (l *Lab) Purges(ctx context.Context, server *Server, host string, rate float64, tags bool) *Purges {
	running, stop := context.WithTimeout(ctx, loadLimit)
	p := &Purges{stop: stop}
	p.senders.Go(func() {
		pace := time.NewTicker(time.Duration(float64(time.Second) / rate))
		defer pace.Stop()
		for i := 0; running.Err() == nil; i++ {
			purge := Request{Method: "PURGE", Host: host, URI: fmt.Sprint("/published/", i)}
			if tags && i%2 == 1 {
				purge.Header = []string{fmt.Sprint("X-Purge-Tag: story-", i)}
			}
			p.senders.Go(func() { p.send(ctx, server.API, purge) })
			select {
			case <-pace.C:
			case <-running.Done():
			}
		}
	})
	l.onClose(func() { p.Stop() })
	return p
}

func (p *Purges) send(ctx context.Context, api string, purge Request) {
	began := time.Now()
	response, err := Send(ctx, api, purge)
	if err == nil && response.Status != http.StatusOK {
		err = fmt.Errorf("status %d: %s", response.Status, response.Body)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		p.report.Times = append(p.report.Times, time.Since(began))
	} else if len(p.report.Failures) < maxFailuresKept {
		p.report.Failures = append(p.report.Failures, fmt.Errorf("the purge of %s: %w", purge.URI, err))
	}
}

// Stop lets the purges under way finish, and returns the report.
func (p *Purges) Stop() PurgeReport {
	p.stop()
	p.senders.Wait()
	return p.report
}
