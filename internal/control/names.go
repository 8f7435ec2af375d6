package control

import (
	"context"
	"sync"
	"time"

	"ringkeeper/internal/resolve"
	"ringkeeper/internal/store"
)

// renewalGap is how often a name that does not change is stored again. It bounds
// the error in a stale answer's age after a restart.
const renewalGap = time.Minute

// names keeps the names of the pool file resolved.
type names struct {
	entries *table[resolve.Query, resolve.Entry]
	lookup  func(context.Context, resolve.Query) resolve.Answer
	answers chan resolve.Answer
	// replica is our name, or empty.
	replica string

	followed map[resolve.Query]*follower
	// expiries holds the names of which an address is due to go, and when.
	expiries map[resolve.Query]time.Time
	wg       sync.WaitGroup
}

type follower struct {
	stop   context.CancelFunc
	stored time.Time
}

func newNames(lookup func(context.Context, resolve.Query) resolve.Answer, entries *table[resolve.Query, resolve.Entry]) *names {
	return &names{
		entries: entries, lookup: lookup, answers: make(chan resolve.Answer, 1024),
		followed: map[resolve.Query]*follower{}, expiries: map[resolve.Query]time.Time{},
	}
}

// learn starts to follow some names. One that was known under another cap on
// its TTL keeps its addresses.
func (n *names) learn(queries map[resolve.Query][]string) {
	known := map[resolve.Query]resolve.Entry{}
	for q, entry := range n.entries.rows {
		known[resolve.Query{Name: q.Name, SRV: q.SRV}] = entry
	}
	for q := range queries {
		if n.followed[q] != nil {
			continue
		}
		entry, found := n.entries.rows[q]
		if !found {
			entry, found = known[resolve.Query{Name: q.Name, SRV: q.SRV}]
		}
		if found {
			n.put(q, entry)
		}
		ctx, stop := context.WithCancel(context.Background())
		n.followed[q] = &follower{stop: stop}
		n.wg.Go(func() { resolve.Follow(ctx, q, n.lookup, n.answers) })
	}
}

// retain forgets every name that is no longer needed, unless it is another's.
func (n *names) retain(needed func(resolve.Query) bool, anothers func(resolve.Entry) bool) {
	for q, f := range n.followed {
		if !needed(q) {
			f.stop()
			delete(n.followed, q)
			delete(n.expiries, q)
		}
	}
	for q, entry := range n.entries.rows {
		if n.followed[q] == nil && !anothers(entry) {
			n.entries.withdraw(q)
		}
	}
}

// close stops all lookups, and waits for them to end.
func (n *names) close() {
	for _, f := range n.followed {
		f.stop()
	}
	n.wg.Wait()
}

// record takes in an answer, and reports whether it changed more than times.
func (n *names) record(a resolve.Answer) bool {
	f := n.followed[a.Query]
	if f == nil {
		return false
	}
	before := n.entries.rows[a.Query]
	after := before.With(a)
	after.By = n.replica
	changed := !after.Alike(before)
	if changed || a.At.Sub(f.stored) >= renewalGap {
		f.stored = a.At
		n.put(a.Query, after)
	} else {
		n.entries.rows[a.Query] = after
	}
	if changed || after.By != before.By {
		n.entries.share(a.Query, after)
	}
	return changed
}

// renew takes only the times from an answer, for a name that is another's.
func (n *names) renew(a resolve.Answer) {
	entry := n.entries.rows[a.Query]
	if renewed := entry.With(a); renewed.Alike(entry) {
		entry = renewed
	} else if entry.Failure == "" {
		entry.Answered = a.At
	}
	n.entries.rows[a.Query] = entry
}

// reassert corrects a shared row for which we answer, if the name has changed while we were alone.
func (n *names) reassert(c store.Change) {
	q, entry, ok := n.entries.news(c)
	if ours := n.entries.rows[q]; ok && entry != nil && entry.By == n.replica && ours.By == n.replica && !ours.Alike(*entry) {
		n.entries.share(q, ours)
	}
}

// absorb takes in another replica's entry, and reports whether it was news.
func (n *names) absorb(c store.Change) (resolve.Query, bool) {
	q, entry, ok := n.entries.news(c)
	switch ours := n.entries.rows[q]; {
	case !ok, entry != nil && entry.By == n.replica && ours.By == n.replica: // an echo, and we may have newer
		return q, false
	case entry != nil:
		n.put(q, *entry)
	case n.followed[q] == nil:
		n.entries.drop(q)
	default: // it has given the name up, and our next answer takes it over
		ours.By = ""
		n.put(q, ours)
	}
	return q, n.followed[q] != nil
}

// expire drops the addresses whose time has come, and returns their names.
func (n *names) expire(now time.Time) (changed []resolve.Query) {
	for q, at := range n.expiries {
		if !now.Before(at) {
			n.put(q, n.entries.rows[q].At(now))
			changed = append(changed, q)
		}
	}
	return changed
}

func (n *names) put(q resolve.Query, entry resolve.Entry) {
	n.entries.set(q, entry)
	if n.expiries[q] = entry.NextExpiry(); n.expiries[q].IsZero() {
		delete(n.expiries, q)
	}
}
