package topology

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
)

// Leaving is the state of the members in Pool.Leaving. It is not among States, which are those of Pool.Members.
const Leaving State = "leaving"

// Handoff tells whom a pool's caches ask for the objects that they lack.
type Handoff struct {
	// Config is the pool's own setting, or that of the compound pool that covers it.
	Config *config.Handoff
	// Since is the first of the changes that are being handed off, and Ends is when the last has
	// had its time. Both are zero unless the handoff is open. A compound pool's cover its children's.
	Since, Ends time.Time

	// Sources is the ring down which an ask goes, sorted by name. No two share a name or an
	// address, and their points fit in a ring. Each passes its checks, is not held, and has the cache's side.
	// While the handoff is not open, they are the serving members of which that is true.
	// A name may be one that its address had earlier. A compound pool has none.
	Sources []Endpoint
	// Tries is how many of a key's first-ranked sources include its earlier owners, and
	// OwnerTries how many include its present one. Both are 0 if there are no sources.
	Tries, OwnerTries int
	// Paused says which asks must not be sent to the sources. A compound pool goes by its children's.
	Paused Pause

	// Earlier holds the children that a compound pool had before, newest first. See Pool.SourceChild.
	Earlier []Division
}

// Division is how a compound pool once divided its slots.
type Division struct {
	Children []config.Child
	// Sources names those of Children that can be asked. Each is a pool of the
	// topology with a Handoff, but need no longer be a child.
	Sources []string
}

// Pause stops asks while a purge is under way, so that no purged copy can come back by one.
type Pause struct {
	// All stops every ask.
	All bool
	// Paths stops those for some paths, whatever their query and case. It is sorted.
	Paths []string
}

// Open reports whether a recent change is being handed off. A nil Handoff is not open.
func (h *Handoff) Open() bool { return h != nil && !h.Ends.IsZero() }

// Left returns how long the handoff has to run, or 0.
func (h *Handoff) Left(now time.Time) time.Duration {
	if !h.Open() {
		return 0
	}
	return max(0, h.Ends.Sub(now))
}

// IsSource reports whether asks may go to a member, which may be a leaving one.
func (h *Handoff) IsSource(m Member) bool {
	if h == nil || !m.Address.IsValid() {
		return false
	}
	return slices.ContainsFunc(h.Sources, func(e Endpoint) bool { return e.Address == m.Address })
}

// SourceChild returns the pool that takes the asks for one slot of a compound pool: the last
// other child that held it and can be asked, or else the present one.
// owner returns which of some children owns that slot.
func (p *Pool) SourceChild(owner func([]config.Child) string) string {
	present := owner(p.Children)
	if p.Handoff == nil {
		return present
	}
	for _, division := range p.Handoff.Earlier {
		earlier := owner(division.Children)
		if earlier != present && slices.Contains(division.Sources, earlier) {
			return earlier
		}
	}
	return present
}
