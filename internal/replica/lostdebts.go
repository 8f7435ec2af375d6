package replica

import (
	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// lostDebts is the members that this replica is about to have held until they are emptied. A leader
// that has read a restored ledger may release one first, as it has paid what that ledger lists. It
// belongs to the session's watch.
type lostDebts map[topology.Ref]bool

func lostDebtsOf(backlog purge.Backlog) lostDebts {
	lost := lostDebts{}
	for _, owed := range backlog.Debts {
		if owed.Held && owed.Record.Overflowed {
			lost[owed.Member] = true
		}
	}
	return lost
}

// keepHeld returns the changes without the releases of those members. A member is forgotten once
// its hold shows that the leader knows.
func (l lostDebts) keepHeld(changes []store.Change) []store.Change {
	if len(l) == 0 {
		return changes
	}
	var kept []store.Change
	for _, c := range changes {
		if c.Bucket == topology.HoldBucket {
			ref, hold, _ := store.Decode[topology.Ref, topology.Hold](c) // the loop ignores what it cannot decode
			if hold == nil && l[ref] {
				continue
			}
			if hold != nil && hold.Overflowed {
				delete(l, ref)
			}
		}
		kept = append(kept, c)
	}
	return kept
}
