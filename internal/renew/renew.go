// Package renew follows credentials whose files are replaced while the program runs.
package renew

import (
	"os"
	"sync"
	"time"
)

// Value is what some files hold, such as a token or a certificate with its key.
// It is safe for concurrent use.
type Value[T any] struct {
	paths  []string
	load   func() (T, error)
	report func(error)

	mu      sync.Mutex // guards the fields below
	current T
	readAt  time.Time
	failing bool
}

// Load calls load, which reads the files at paths, and fails if that does. Empty paths are ignored.
// report, which may be nil, is told of the first in each run of later failures.
func Load[T any](load func() (T, error), report func(error), paths ...string) (*Value[T], error) {
	first, err := load()
	if err != nil {
		return nil, err
	}
	return &Value[T]{paths: paths, load: load, report: report, current: first, readAt: time.Now()}, nil
}

// Get reads the files again. While they are bad, as they may be halfway
// through a rotation, it returns the last good value.
func (v *Value[T]) Get() T { return v.NoOlderThan(0) }

// NoOlderThan is Get, but leaves the files alone if they were read less than age ago.
func (v *Value[T]) NoOlderThan(age time.Duration) T {
	v.mu.Lock()
	defer v.mu.Unlock()
	if time.Since(v.readAt) < age || v.hasPipe() {
		return v.current
	}
	renewed, err := v.load()
	if err == nil {
		v.current = renewed
	} else if !v.failing && v.report != nil {
		v.report(err)
	}
	v.readAt = time.Now()
	v.failing = err != nil
	return v.current
}

// hasPipe reports whether some path is a pipe or a terminal, which gives its content once and may then block.
func (v *Value[T]) hasPipe() bool {
	for _, path := range v.paths {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !info.IsDir() {
			return true
		}
	}
	return false
}
