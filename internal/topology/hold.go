package topology

import (
	"fmt"
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/health"
)

const (
	// HoldBucket is where holds are stored, by Ref. It also has the pauses of handoff.
	HoldBucket = "holds"
	// MaxDebts is how many purges a member can owe and still be cleared by them.
	MaxDebts = 100_000
)

// IsHoldKey reports whether a stored key of HoldBucket is that of a hold.
func IsHoldKey(key string) bool { return !handoff.IsPauseKey(key) }

// Hold keeps out a member that may have copies which were purged.
type Hold struct {
	// Address lets the hold follow the member through a change of name.
	Address netip.AddrPort `json:"address"`
	// Overflowed is set once it has owed more than MaxDebts, or its debts have been lost.
	Overflowed bool `json:"overflowed,omitempty"`
	// Since is when it began, in Unix nanoseconds. It tells one hold of a member from the next.
	Since int64 `json:"since"`
}

// Reason tells an operator what the hold means for a member.
func (h Hold) Reason(ref Ref) string {
	if h.Overflowed {
		return fmt.Sprintf("owes more purges than are on record: empty its cache, then run `xds reset %s --emptied`", ref)
	}
	return "owes purges, and is held out until they are paid"
}

// held finds a member's hold by its name, or else by any of its addresses.
func (f Facts) held(pool *config.Pool, c Candidate) (Hold, bool) {
	if pool.Purge == nil {
		return Hold{}, false
	}
	if hold, found := f.Holds[Ref{pool.Name, c.Name}]; found {
		return hold, true
	}
	for _, hold := range f.Holds {
		if slices.ContainsFunc(c.Locations, func(l health.Location) bool { return l.Address == hold.Address }) {
			return hold, true
		}
	}
	return Hold{}, false
}
