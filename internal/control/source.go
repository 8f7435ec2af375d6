package control

import (
	"context"
	"sync"

	"ringkeeper/internal/config"
)

// edit is one reading of the pool file, parsed.
type edit struct {
	data     []byte
	hash     string
	config   *config.Config
	warnings config.Problems
	// err is why the file cannot be used. If it is set, config is nil.
	err error
	// outcome, if not nil, has room for the answer to whoever asked for the reading.
	outcome chan<- error
}

func parse(path string, r config.Reading) edit {
	e := edit{data: r.Data, hash: config.Hash(r.Data), err: r.Err}
	if e.err == nil {
		e.config, e.warnings, e.err = config.Parse(path, r.Data)
	}
	return e
}

// source follows the pool file. It parses on a goroutine of its own, so that a
// large file does not hold up a verdict.
type source struct {
	path    string
	follow  func(context.Context, chan<- config.Reading)
	reloads chan chan<- error
	edits   chan edit
}

// run serves a reload by starting a new watcher, which reads at once. There is
// thus one reader, and no reading can overtake a later one.
func (s *source) run(ctx context.Context) {
	var outcome chan<- error
	for ctx.Err() == nil {
		outcome = s.watch(ctx, outcome)
	}
}

// watch passes on readings until a reload is asked for, and returns that
// request. The first reading carries the request before it.
func (s *source) watch(ctx context.Context, outcome chan<- error) chan<- error {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	readings := make(chan config.Reading)
	wg.Go(func() { s.follow(ctx, readings) })

	var reloads chan chan<- error // none is taken before the first reading
	for {
		select {
		case <-ctx.Done():
			return nil
		case next := <-reloads:
			return next
		case reading := <-readings:
			e := parse(s.path, reading)
			e.outcome, outcome, reloads = outcome, nil, s.reloads
			select {
			case <-ctx.Done():
			case s.edits <- e:
			}
		}
	}
}
