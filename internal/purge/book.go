package purge

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/topology"
)

const (
	// MaxPending bounds the purges that are not done, and apart from those the
	// ones whose outcome is kept. maxWeight does the same for their memory.
	MaxPending = 10_000
	maxWeight  = 2_000_000
)

// ErrFull refuses a purge while too many others are not done.
var ErrFull = refuse(Full, "too many purges are not yet done; try again shortly, and drain any member that keeps failing them")

// book is every purge and debt. It has no clock, no lock and no I/O: what the
// caller must act on gathers in its last fields.
type book struct {
	topology *topology.Topology
	accounts map[topology.Ref]*account
	entries  map[entryKey]*entry
	serial   uint64

	tickets map[string]*ticket
	undone  map[*ticket]int // to its weight
	// kept holds the tickets that are done, oldest first.
	kept                     []weighed
	undoneWeight, keptWeight int

	// stirred holds the accounts that may have something to send.
	stirred map[*account]bool
	// finished holds the tickets that have just become done.
	finished []*ticket
	unsaved  unsaved
}

type entryKey struct {
	pool string
	item
}

type weighed struct {
	*ticket
	weight int
}

func newBook() *book {
	return &book{
		accounts: map[topology.Ref]*account{}, entries: map[entryKey]*entry{}, tickets: map[string]*ticket{},
		undone: map[*ticket]int{}, stirred: map[*account]bool{}, unsaved: newUnsaved(),
	}
}

// admit refuses a purge that there is no room for.
func (b *book) admit(items map[string][]item) error {
	weight := 0
	for _, a := range b.accounts {
		n := len(items[a.ref.Pool])
		weight += n
		// A member that is keeping up must not be held out for a burst.
		if n > 0 && a.serving && a.failure == "" && len(a.debts) > 0 && len(a.debts)+n > topology.MaxDebts {
			return refuse(Full, "%s has %d purges still to be sent; try again shortly", a.ref, len(a.debts))
		}
	}
	switch {
	case weight > maxWeight:
		return refuse(TooLarge, "this would be over %d requests; split it into several calls", maxWeight)
	case len(b.undone) >= MaxPending || b.undoneWeight+weight > maxWeight:
		return ErrFull
	}
	return nil
}

// accept opens a ticket, and charges its items to each member of their pools.
func (b *book) accept(id string, items map[string][]item, caller netip.Addr, subject string, now time.Time) *ticket {
	b.serial++
	t := &ticket{id: id, serial: b.serial, at: now, caller: caller, subject: subject, finished: make(chan struct{})}
	owers := map[string][]*account{}
	for _, a := range b.accounts {
		if a.Left.IsZero() || a.pool == nil { // otherwise it is listed under another name
			owers[a.ref.Pool] = append(owers[a.ref.Pool], a)
		}
	}
	for _, pool := range slices.Sorted(maps.Keys(items)) {
		s := &share{ticket: t, pool: pool, waits: behind(b.topology.Config, pool), items: items[pool]}
		t.shares = append(t.shares, s)
		skipped := callerIn(b.topology.Pools[pool], caller)
		for _, a := range slices.SortedFunc(slices.Values(owers[pool]), byRef) {
			b.enrol(s, a, a.ref.Member == skipped, now)
		}
	}
	b.file(t)
	b.unsaved.tickets[t.id] = true
	b.review(t)
	return t
}

func (b *book) file(t *ticket) {
	b.tickets[t.id], b.undone[t] = t, t.weight()
	b.undoneWeight += b.undone[t]
}

func (b *book) enrol(s *share, a *account, skipped bool, now time.Time) {
	claim := &stake{share: s, account: a, skipped: skipped}
	if s.stakes = append(s.stakes, claim); skipped {
		return
	}
	if !a.indebted() {
		a.since = now
	}
	a.stakes[claim] = true
	if a.Overflowed {
		claim.left = 1
		return
	}
	for _, it := range s.items {
		a.charge(b.entry(s.pool, it, s.ticket.serial), claim)
	}
}

// entry returns that of an item, which the ticket with the given serial asks for.
func (b *book) entry(pool string, it item, ticket uint64) *entry {
	e := b.entries[entryKey{pool, it}]
	if e == nil {
		b.serial++
		e = &entry{serial: b.serial, pool: pool, item: it, first: ticket}
		b.entries[entryKey{pool, it}] = e
	}
	e.first, e.last, b.unsaved.entries[e] = min(e.first, ticket), max(e.last, ticket), true
	return e
}

// charge adds a claim to a debt, merging it with any that is waiting.
func (a *account) charge(e *entry, claim *stake) {
	d := a.debts[e]
	if d == nil {
		d = &debt{entry: e}
		a.debts[e], e.owers = d, append(e.owers, a)
	}
	if n := len(d.claims); n > 0 && d.claims[n-1] == claim {
		return
	} else if n == cap(d.claims) { // the new claim stands for those that nobody asks about
		d.claims = d.claims[:d.covered+len(slices.DeleteFunc(d.claims[d.covered:], func(s *stake) bool { return s.share == forgotten }))]
	}
	d.claims = append(d.claims, claim)
	claim.left++
}

// review opens the shares of a ticket that need wait no longer, and finds whether it is done.
func (b *book) review(t *ticket) {
	if t == nil || t.done {
		return
	}
	for _, s := range t.shares {
		if _, blocked := s.blocker(); s.open || blocked && !t.wasDone {
			continue
		}
		s.open = true
		for _, it := range s.items {
			e := b.entries[entryKey{s.pool, it}]
			for _, claim := range s.stakes {
				if d := claim.account.debts[e]; d != nil {
					claim.account.offer(d)
					b.stirred[claim.account] = true
				}
			}
		}
		s.items = nil
	}
	if !t.wasDone && slices.ContainsFunc(t.shares, (*share).pending) {
		return
	}
	if !t.wasDone {
		b.unsaved.tickets[t.id] = true
	}
	t.done, b.finished = true, append(b.finished, t)
	b.undoneWeight -= b.undone[t]
	delete(b.undone, t)
	b.keep(t)
}

// keep remembers a ticket that is done, in place of the oldest if need be.
func (b *book) keep(t *ticket) {
	b.kept = append(b.kept, weighed{t, t.weight()})
	for b.keptWeight += t.weight(); len(b.kept) > MaxPending || b.keptWeight > maxWeight && len(b.kept) > 1; {
		old := b.kept[0]
		b.kept[0], b.kept, b.keptWeight = weighed{}, b.kept[1:], b.keptWeight-old.weight
		delete(b.tickets, old.id)
		b.unsaved.tickets[old.id] = true
		for _, s := range old.shares {
			for _, claim := range s.stakes {
				claim.share = forgotten
				delete(claim.account.stakes, claim)
			}
		}
	}
}

// record takes the outcome of sending a debt. The failure is empty for a success.
func (b *book) record(a *account, d *debt, failure string, again time.Duration, now time.Time) {
	switch {
	case a.debts[d.entry] != d: // it was written off meanwhile
		return
	case failure != "":
		a.fail(d, failure, now)
		return
	}
	if a.succeed(d); again > 0 && d.repeat.IsZero() {
		d.repeat, a.repeats = now.Add(again), append(a.repeats, d)
		return
	}
	met := d.claims[:d.covered]
	d.claims, d.covered, d.queued, d.repeat = d.claims[d.covered:], 0, false, time.Time{}
	if a.offer(d); len(d.claims) == 0 {
		b.discharge(a, d.entry)
	}
	for _, claim := range met {
		if claim.left--; claim.left == 0 {
			delete(a.stakes, claim)
			b.review(claim.share.ticket)
		}
	}
}

func (b *book) discharge(a *account, e *entry) {
	delete(a.debts, e)
	if e.owers = slices.DeleteFunc(e.owers, func(other *account) bool { return other == a }); len(e.owers) == 0 {
		delete(b.entries, entryKey{e.pool, e.item})
	}
	b.unsaved.entries[e] = true
}

// dropDebts leaves an account's stakes unmet, with nothing to send.
func (b *book) dropDebts(a *account) {
	for e := range a.debts {
		b.discharge(a, e)
	}
	a.debts, a.fresh, a.retries, a.repeats = map[*entry]*debt{}, nil, nil, nil
	a.failure, a.failures, a.freshFailures = "", 0, 0
	b.unsaved.accounts[a.ref] = true
}

// forgive takes a member to hold no old copy.
func (b *book) forgive(a *account) {
	b.dropDebts(a)
	a.Overflowed = false
	for claim := range a.stakes {
		claim.left = 0
		delete(a.stakes, claim)
		b.review(claim.share.ticket)
	}
}
