package purge

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// The buckets, whose keys and values are JSON and part of store.Format.
const (
	// accountBucket maps topology.Ref to accountRecord.
	accountBucket = "accounts"
	// entryBucket maps a serial, padded so that new ones sort last, to entryRecord.
	entryBucket = "debts"
	// ticketBucket maps an ID to ticketRecord.
	ticketBucket = "purges"
)

type entryRecord struct {
	Pool string `json:"pool"`
	item
	First   uint64   `json:"first"`
	Last    uint64   `json:"last"`
	Members []string `json:"members"`
}

type ticketRecord struct {
	Serial  uint64        `json:"serial"`
	At      time.Time     `json:"at"`
	Caller  netip.Addr    `json:"caller"`
	Subject string        `json:"subject"`
	Shares  []shareRecord `json:"shares"`
	Done    bool          `json:"done,omitempty"`
}

type shareRecord struct {
	Pool    string   `json:"pool"`
	Waits   []string `json:"waits,omitempty"`
	Members []string `json:"members"`
	Skipped string   `json:"skipped,omitempty"`
}

// unsaved names what differs from the store.
type unsaved struct {
	accounts, holds map[topology.Ref]bool
	entries         map[*entry]bool
	tickets         map[string]bool
}

func newUnsaved() unsaved {
	return unsaved{map[topology.Ref]bool{}, map[topology.Ref]bool{}, map[*entry]bool{}, map[string]bool{}}
}

func (u unsaved) add(other unsaved) {
	maps.Copy(u.accounts, other.accounts)
	maps.Copy(u.holds, other.holds)
	maps.Copy(u.entries, other.entries)
	maps.Copy(u.tickets, other.tickets)
}

// changes returns what would store the named things as they now are. Debts come
// before the ticket that is acknowledged by them, and holds come last.
func (b *book) changes(u unsaved) (changes []store.Change) {
	for ref := range u.accounts {
		var record *accountRecord
		if a := b.accounts[ref]; a != nil {
			record = &a.accountRecord
		}
		changes = append(changes, store.Put(accountBucket, ref, record))
	}
	for _, e := range slices.SortedFunc(maps.Keys(u.entries), func(a, b *entry) int { return cmp.Compare(a.serial, b.serial) }) {
		changes = append(changes, store.Put(entryBucket, fmt.Sprintf("%020d", e.serial), e.record()))
	}
	for id := range u.tickets {
		changes = append(changes, store.Put(ticketBucket, id, b.tickets[id].record()))
	}
	for ref := range u.holds {
		var hold *topology.Hold
		if a := b.accounts[ref]; a != nil {
			hold = a.hold
		}
		changes = append(changes, store.Put(topology.HoldBucket, ref, hold))
	}
	return changes
}

func (e *entry) record() *entryRecord {
	if len(e.owers) == 0 {
		return nil
	}
	record := &entryRecord{Pool: e.pool, item: e.item, First: e.first, Last: e.last}
	for _, a := range e.owers {
		record.Members = append(record.Members, a.ref.Member)
	}
	return record
}

func (t *ticket) record() *ticketRecord {
	if t == nil {
		return nil
	}
	record := &ticketRecord{Serial: t.serial, At: t.at, Caller: t.caller, Subject: t.subject, Done: t.done}
	for _, s := range t.shares {
		share := shareRecord{Pool: s.pool, Waits: s.waits}
		for _, claim := range s.stakes {
			if share.Members = append(share.Members, claim.account.ref.Member); claim.skipped {
				share.Skipped = claim.account.ref.Member
			}
		}
		record.Shares = append(record.Shares, share)
	}
	return record
}

// recall reads a book from a store. What was paid just before a crash may be
// missing from it, and is then paid again.
func recall(kv store.KV) (*book, error) {
	accounts, err := store.Load[topology.Ref, accountRecord](kv, accountBucket)
	if err != nil {
		return nil, err
	}
	holds, err := store.Load[topology.Ref, topology.Hold](kv, topology.HoldBucket)
	if err != nil {
		return nil, err
	}
	entries, err := store.Load[string, entryRecord](kv, entryBucket)
	if err != nil {
		return nil, err
	}
	tickets, err := store.Load[string, ticketRecord](kv, ticketBucket)
	if err != nil {
		return nil, err
	}

	b := newBook()
	for ref, record := range accounts {
		b.account(ref).accountRecord = record
	}
	for ref, hold := range holds {
		b.account(ref).hold = &hold
	}
	ids := slices.SortedFunc(maps.Keys(tickets), func(x, y string) int { return cmp.Compare(tickets[x].Serial, tickets[y].Serial) })
	recalled := make([]*ticket, len(ids))
	for i, id := range ids {
		recalled[i] = b.recallTicket(id, tickets[id])
	}
	for serial, record := range entries {
		n, _ := strconv.ParseUint(serial, 10, 64) // we wrote it
		b.recallEntry(n, record, recalled)
	}
	for _, t := range recalled {
		b.file(t)
	}
	for _, t := range recalled {
		b.review(t)
		if t.done {
			close(t.finished)
		}
	}
	b.finished = nil
	return b, nil
}

func (b *book) recallTicket(id string, record ticketRecord) *ticket {
	t := &ticket{id: id, serial: record.Serial, at: record.At, caller: record.Caller, subject: record.Subject, wasDone: record.Done, finished: make(chan struct{})}
	b.serial = max(b.serial, t.serial)
	for _, stored := range record.Shares {
		s := &share{ticket: t, pool: stored.Pool, waits: stored.Waits}
		t.shares = append(t.shares, s)
		for _, member := range stored.Members {
			ref := topology.Ref{Pool: s.pool, Member: member}
			a := b.accounts[ref]
			if a == nil { // it has been closed
				a = &account{ref: ref}
			}
			claim := &stake{share: s, account: a, skipped: member == stored.Skipped}
			if s.stakes = append(s.stakes, claim); a.Overflowed && !claim.skipped {
				claim.left, a.stakes[claim] = 1, true
			}
		}
	}
	return t
}

// recallEntry has every ticket from an entry's first to its last claim it. One in
// between that did not ask for it then waits a little longer than it need.
func (b *book) recallEntry(serial uint64, record entryRecord, tickets []*ticket) {
	e := &entry{serial: serial, pool: record.Pool, item: record.item, first: record.First, last: record.Last}
	b.entries[entryKey{e.pool, e.item}], b.serial = e, max(b.serial, serial, e.last)
	from, _ := slices.BinarySearchFunc(tickets, e.first, func(t *ticket, serial uint64) int { return cmp.Compare(t.serial, serial) })
	to, _ := slices.BinarySearchFunc(tickets, e.last+1, func(t *ticket, serial uint64) int { return cmp.Compare(t.serial, serial) })
	for _, t := range tickets[from:to] {
		for _, s := range t.shares {
			if s.pool != e.pool {
				continue
			}
			s.items = append(s.items, e.item)
			for _, claim := range s.stakes {
				if a := claim.account; !claim.skipped && a.debts != nil && slices.Contains(record.Members, a.ref.Member) {
					a.stakes[claim] = true
					a.charge(e, claim)
				}
			}
		}
	}
	for _, member := range record.Members {
		if a := b.account(topology.Ref{Pool: e.pool, Member: member}); a.debts[e] == nil {
			a.charge(e, &stake{share: forgotten, account: a})
			a.offer(a.debts[e])
		}
	}
}
