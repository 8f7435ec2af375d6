package control

import (
	"context"
	"log/slog"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// Options are what a Loop works with.
type Options struct {
	// Path is that of the pool file.
	Path string
	// Watch follows the file, as config.Watcher does.
	Watch func(context.Context, chan<- config.Reading)
	// Read gives the certificates that the file names.
	Read config.Reader
	// MaxMoved, unless nil, is the largest share of a pool's keys that an edit may move unforced.
	MaxMoved *float64

	// Probe is health.Probe, outside tests.
	Probe     func(context.Context, health.Target) health.Result
	Discovery discovery.Provider
	// Load tells how many requests are in flight to each pool that can be busy. It must not block.
	Load func() map[string]int

	Store *store.Store
	// Publish is given each new snapshot, before State shows it. It must not block.
	Publish  func(*snapshot.Snapshot)
	Observer Observer
	Log      *slog.Logger
}

// Observer is told what the loop learns, on the loop's goroutine. It must not block.
type Observer interface {
	// Probed is told of each probe, with the pools that use it.
	Probed(target health.Target, result health.Result, pools []string)
	// Resolved is told of each discovery update that differs from the one before.
	Resolved(discovery.Update)
	// Read is told what became of each edit, and how long that took.
	Read(Outcome, time.Duration)
	// Changed is told of each pool that is served differently. Either side may be nil.
	Changed(name string, before, after *topology.Pool)
}

// Outcome is what became of a reading of the pool file.
type Outcome string

// The outcomes.
const (
	Loaded   Outcome = "loaded"
	Refused  Outcome = "refused"
	HeldBack Outcome = "held"
)
