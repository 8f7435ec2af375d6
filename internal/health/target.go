// Package health probes members and turns the evidence into verdicts with
// reasons. A Prober gathers results; a Ledger, which has no clock and does no
// I/O, judges them.
package health

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/config"
	"ringkeeper/internal/wire"
)

// Place is an address to judge.
type Place struct {
	Address netip.AddrPort `json:"address"`
	// Host is the name and port that led to the address, if it is not a literal.
	Host string `json:"host,omitempty"`
}

// Target is one source of verdicts on one address: a check, or real traffic.
type Target struct {
	ID    ID
	Check config.Check
	// Exclusion is zero for a check. Otherwise it is how many failed tries make
	// the address suspect, and Check is the probe that confirms and ends that.
	Exclusion int
	Wire      wire.Wire
}

// Passive reports whether the target is judged by real traffic.
func (t Target) Passive() bool { return t.Exclusion > 0 }

// ID identifies a target by content, so that pools which ask the same of an
// address share one probe, and a renamed pool keeps its verdicts. IDs are
// stored: what goes into the hashes is part of the state's format.
type ID struct {
	Question
	// Policy is a hash of the check's timing and thresholds.
	Policy uint64 `json:"policy"`
}

// Question is what a target asks, and of whom. A verdict outlives any edit
// that leaves its question alone.
type Question struct {
	Place
	// Request is a hash of the request and of the answers that pass, plus that of
	// the wire. A passive target has only the latter.
	Request uint64 `json:"request"`
}

// Plan is what a pool asks of each of its addresses: targets with no place.
type Plan []Target

// NewPlan returns a pool's checks, followed by its passive target if it has one.
func NewPlan(pool *config.Pool) Plan {
	var plan Plan
	way := wire.Of(pool)
	for _, c := range pool.Checks {
		request := digest("%q %q %q %q %v", c.Method, c.Path, c.Host, c.Headers, c.Expect) + way.Digest
		policy := digest("%d %d %d %d %d %d", c.Interval, c.Timeout, c.Fall, c.Rise, c.Window, c.Threshold)
		plan = append(plan, Target{ID: ID{Question{Request: request}, policy}, Check: c, Wire: way})
	}
	if r := pool.Recovery; pool.Exclusion > 0 {
		policy := digest("%d %d %q %v %d %d", pool.Exclusion, r.After, r.Path, r.Expect, r.Interval, r.Timeout)
		plan = append(plan, Target{ID: ID{Question{Request: way.Digest}, policy}, Exclusion: pool.Exclusion, Wire: way, Check: config.Check{
			Method: http.MethodGet, Path: r.Path, Expect: r.Expect, Interval: r.Interval, Timeout: r.Timeout, Rise: r.After, Log: r.Log,
		}})
	}
	return plan
}

// At returns the plan's targets for one place.
func (p Plan) At(place Place) []Target {
	targets := slices.Clone(p)
	for i := range targets {
		t := &targets[i]
		if t.ID.Place = place; t.Check.Host != "" {
			t.ID.Host = ""
		}
	}
	return targets
}

func digest(format string, values ...any) uint64 {
	return xxhash.Sum64(fmt.Appendf(nil, format, values...))
}
