package purge

import (
	"context"
	"maps"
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

// Export returns what the members owe in a store, and the changes that would remove it from there.
func Export(kv store.KV) (arrears []Arrears, removal []store.Change, err error) {
	b, err := recall(kv)
	if err != nil {
		return nil, nil, err
	}
	for _, a := range slices.SortedFunc(maps.Values(b.accounts), byRef) {
		if a.indebted() || !a.Left.IsZero() {
			owed := Arrears{Member: a.ref, Account: a.accountRecord, Held: a.hold != nil}
			for e := range a.debts {
				owed.Items = append(owed.Items, e.item)
			}
			arrears = append(arrears, owed)
		}
	}
	for _, bucket := range []string{accountBucket, entryBucket, ticketBucket} {
		rows, err := kv.List(bucket)
		if err != nil {
			return nil, nil, err
		}
		for key := range rows {
			removal = append(removal, store.Change{Bucket: bucket, Key: key})
		}
	}
	return arrears, removal, nil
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
