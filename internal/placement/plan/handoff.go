package plan

import (
	"fmt"
	"slices"

	"ringkeeper/internal/config"
)

// Handoff says whether the keys that an edit moves in a pool will be fetched from their old owners.
type Handoff struct {
	HandedOff bool `json:"handed_off"`
	// Reason says why not.
	Reason string `json:"reason,omitempty"`
}

// handoff returns nil if no key of the pool moves.
func (c comparison) handoff(pool Pool, routes []Route) *Handoff {
	if pool.Moved == 0 {
		return nil
	}
	reason := c.whyNoHandoff(pool.Pool, routes)
	return &Handoff{HandedOff: reason == "", Reason: reason}
}

func (c comparison) whyNoHandoff(name string, routes []Route) string {
	before, after := c.before.Pools[name], c.after.Pools[name]
	switch {
	case slices.ContainsFunc(routes, func(r Route) bool { return r.From == name && r.To == "" }):
		return "requests lose their site, and reach no member"
	case before == nil || after == nil || slices.ContainsFunc(routes, func(r Route) bool {
		return r.Moved > 0 && (r.From == name || r.To == name)
	}):
		return "requests get another pool or key, and handoff follows only changes of members"
	case after.Handoff == nil:
		return "the pool has no handoff"
	case before.Config.Compound() != after.Config.Compound():
		return "the pool changes between having members and having children"
	}
	for _, leaf := range c.before.Leaves(name) {
		if c.after.Pools[leaf.Config.Name] == nil {
			return fmt.Sprintf("child %s is deleted; take it out of this pool first, and delete it once its handoff is over", leaf.Config.Name)
		}
		if leaf.Config.Balance != config.Ring {
			return "the keys were not on a ring before"
		}
		for _, m := range leaf.Members {
			if m.LacksHandoff {
				return fmt.Sprintf("member %s lacks the cache's side of handoff", m.Name)
			}
		}
	}
	return ""
}
