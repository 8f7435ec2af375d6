// Package health probes members and turns the evidence into verdicts with
// reasons. A Prober gathers results; a Ledger, which has no clock and does no
// I/O, judges them.
package health

import (
	"fmt"
	"net/netip"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/config"
)

// Target is one check on one address.
type Target struct {
	ID    ID
	Check config.Check
}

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
	Address netip.AddrPort `json:"address"`
	// Request is a hash of the request and of the answers that pass.
	Request uint64 `json:"request"`
}

// Targets returns a target for each of a pool's checks on an address.
func Targets(pool *config.Pool, address netip.AddrPort) []Target {
	targets := make([]Target, len(pool.Checks))
	for i, c := range pool.Checks {
		request := digest("%q %q %q %q %v", c.Method, c.Path, c.Host, c.Headers, c.Expect)
		policy := digest("%d %d %d %d", c.Interval, c.Timeout, c.Fall, c.Rise)
		targets[i] = Target{ID{Question{address, request}, policy}, c}
	}
	return targets
}

func digest(format string, values ...any) uint64 {
	return xxhash.Sum64(fmt.Appendf(nil, format, values...))
}
