package purge

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// Arrears is all that one member owes, on its way from one store to another.
type Arrears struct {
	Member  topology.Ref  `json:"member"`
	Account accountRecord `json:"account"`
	Held    bool          `json:"held"`
	Items   []item        `json:"items"`
}

// Overflow returns the arrears in a form that takes no room, and holds the member out.
func (a Arrears) Overflow() Arrears {
	a.Items, a.Account.Overflowed = nil, true
	return a
}

// Unfinished is a purge that is not done, on its way from one store to another.
type Unfinished struct {
	ID      string            `json:"id"`
	Subject string            `json:"subject"`
	Caller  netip.Addr        `json:"caller"`
	Items   map[string][]item `json:"items"`
}

// Cargo is all of a store's purges that matter.
type Cargo struct {
	Arrears    []Arrears
	Unfinished []Unfinished
	// Removal would take them out of that store.
	Removal []store.Change
}

// Export returns what is outstanding in a store.
func Export(kv store.KV) (c Cargo, err error) {
	b, err := recall(kv)
	if err != nil {
		return c, err
	}
	for _, t := range slices.SortedFunc(maps.Keys(b.undone), func(a, b *ticket) int { return cmp.Compare(a.serial, b.serial) }) {
		c.Unfinished = append(c.Unfinished, Unfinished{t.id, t.subject, t.caller, t.unpaid()})
	}
	for _, a := range slices.SortedFunc(maps.Values(b.accounts), byRef) {
		if a.indebted() || !a.Left.IsZero() {
			owed := Arrears{Member: a.ref, Account: a.accountRecord, Held: a.hold != nil}
			for e := range a.debts {
				owed.Items = append(owed.Items, e.item)
			}
			c.Arrears = append(c.Arrears, owed)
		}
	}
	for _, bucket := range []string{accountBucket, entryBucket, ticketBucket} {
		rows, err := kv.List(bucket)
		if err != nil {
			return c, err
		}
		for key := range rows {
			c.Removal = append(c.Removal, store.Change{Bucket: bucket, Key: key})
		}
	}
	return c, nil
}

// unpaid returns, by pool, the items that some member has yet to clear for a ticket.
func (t *ticket) unpaid() map[string][]item {
	items := map[string][]item{}
	for _, s := range t.shares {
		owed := map[item]bool{}
		for _, claim := range s.stakes {
			for e, d := range claim.account.debts {
				if slices.Contains(d.claims, claim) {
					owed[e.item] = true
				}
			}
		}
		items[s.pool] = slices.Collect(maps.Keys(owed))
	}
	return items
}

// WriteOff returns the changes that keep out, until it is emptied, each member whose
// hold is in a store while its debts are not.
func WriteOff(kv store.KV) (changes []store.Change, err error) {
	accounts, err := store.Load[topology.Ref, accountRecord](kv, accountBucket)
	if err != nil {
		return nil, err
	}
	holds, err := store.Load[topology.Ref, topology.Hold](kv, topology.HoldBucket)
	for ref, hold := range holds {
		if _, known := accounts[ref]; !known {
			changes = append(changes, store.Put(accountBucket, ref, &accountRecord{Address: hold.Address, Overflowed: true}))
		}
	}
	return changes, err
}

// Adopt adds to what a member owes, and returns once that is stored.
func (s *Service) Adopt(ctx context.Context, owed Arrears) error {
	s.mu.Lock()
	b := s.book
	if b.accounts[owed.Member] == nil {
		b.account(owed.Member).accountRecord = owed.Account
		b.topology = nil // so that it is placed
	}
	a := b.accounts[owed.Member]
	a.Overflowed, b.unsaved.accounts[a.ref], b.stirred[a] = a.Overflowed || owed.Account.Overflowed, true, true
	for _, it := range owed.Items {
		e := b.entry(a.ref.Pool, it, 0)
		a.charge(e, &stake{share: forgotten, account: a})
		a.offer(a.debts[e])
	}
	if owed.Held {
		b.hold(a, time.Now())
	}
	s.mu.Unlock()
	defer s.poke()
	return s.save(ctx)
}

// Resume takes a purge up again under its ID, with its tiers in order, and returns once that is stored.
func (s *Service) Resume(ctx context.Context, u Unfinished) error {
	s.mu.Lock()
	t, _ := s.o.Served()
	maps.DeleteFunc(u.Items, func(pool string, _ []item) bool { return t.Pools[pool] == nil || t.Pools[pool].Config.Purge == nil })
	if s.followLocked(t); s.book.tickets[u.ID] == nil {
		s.book.accept(u.ID, u.Items, u.Caller, u.Subject, time.Now())
	}
	s.actLocked()
	s.mu.Unlock()
	defer s.poke()
	return s.save(ctx)
}
