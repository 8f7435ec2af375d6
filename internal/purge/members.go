package purge

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

const (
	// absence is how long a member that has left the file keeps owing.
	absence = 24 * time.Hour
	// maxAbsent bounds those members in a pool, since addresses can come and go by DNS.
	maxAbsent = 256
	// holdDelay lets an idle member that answers pay before it is held, so that
	// each purge does not take a standby away from the proxies.
	holdDelay = 250 * time.Millisecond
)

func byRef(a, b *account) int {
	return cmp.Or(cmp.Compare(a.ref.Pool, b.ref.Pool), cmp.Compare(a.ref.Member, b.ref.Member))
}

func (b *book) account(ref topology.Ref) *account {
	if b.accounts[ref] == nil {
		b.accounts[ref] = &account{ref: ref, debts: map[*entry]*debt{}, stakes: map[*stake]bool{}, wake: make(chan struct{}, maxCouriers)}
	}
	return b.accounts[ref]
}

// follow brings the accounts up to date with a topology.
func (b *book) follow(t *topology.Topology, now time.Time) {
	if t == b.topology {
		return
	}
	b.topology = t
	listed, byAddress := map[topology.Ref]bool{}, map[netip.AddrPort]standing{}
	for name, pool := range t.Pools {
		if pool.Config.Purge == nil {
			continue
		}
		for _, m := range pool.Members {
			ref := topology.Ref{Pool: name, Member: m.Name}
			if !m.Address.IsValid() && !m.Source.Named {
				continue // a name that stands for no member yet
			}
			isNew := b.accounts[ref] == nil
			a := b.account(ref)
			listed[ref], byAddress[m.Address] = true, standingOf(pool, m)
			b.place(a, byAddress[m.Address], time.Time{})
			if isNew {
				b.unsaved.accounts[ref] = true
				b.welcome(a, now)
			}
		}
	}
	for ref, a := range b.accounts {
		if listed[ref] {
			continue
		}
		renamed, found := byAddress[a.Address]
		if !found || !a.Address.IsValid() {
			renamed = standing{reason: "not in the pool file"}
		}
		b.place(a, renamed, cmp.Or(a.Left, now))
		if pool := t.Pools[ref.Pool]; pool != nil && pool.Config.Purge == nil {
			b.close(a)
		}
	}
}

// expect opens accounts for the members that only other replicas list. Nothing is sent to
// them, so a purge has them held out until a replica that lists them can clear them.
func (b *book) expect(others []Listed, now time.Time) {
	ours := map[netip.AddrPort]bool{}
	for _, a := range b.accounts {
		if a.elsewhere = false; len(others) > 0 && a.pool != nil {
			ours[a.Address] = true
		}
	}
	for _, m := range others {
		if pool := b.topology.Pools[m.Pool]; ours[m.Address] || pool == nil || pool.Config.Purge == nil {
			continue
		}
		if b.accounts[m.Ref] == nil {
			a := b.account(m.Ref)
			b.place(a, standing{place: health.Place{Address: m.Address}, reason: "not in the pool file"}, now)
			b.welcome(a, now)
		}
		b.accounts[m.Ref].elsewhere = true
	}
}

// Listed is a member of a pool that takes purges.
type Listed struct {
	topology.Ref
	Address netip.AddrPort `json:"address"`
}

// List returns all of those that have an address, in order.
func List(t *topology.Topology) (members []Listed) {
	for _, name := range slices.Sorted(maps.Keys(t.Pools)) {
		for _, m := range t.Pools[name].Members {
			if t.Pools[name].Config.Purge != nil && m.Address.IsValid() {
				members = append(members, Listed{topology.Ref{Pool: name, Member: m.Name}, m.Address})
			}
		}
	}
	return members
}

func standingOf(pool *topology.Pool, m topology.Member) standing {
	s := standing{pool: pool.Config, place: m.Place, serving: pool.Seated(m.Name), reason: m.Health.Reason}
	// A member that is down pays when it recovers, unless failing open may need it sooner.
	s.tried = m.Address.IsValid() && (m.Health.State != health.Down || m.State == topology.Drained || !pool.Live)
	s.wanted = m.Health.State == health.Up && m.State != topology.Drained
	return s
}

func (b *book) place(a *account, s standing, left time.Time) {
	record := accountRecord{cmp.Or(s.place.Address, a.Address), left, a.Overflowed}
	if record != a.accountRecord {
		b.unsaved.accounts[a.ref] = true
	}
	if s.tried && (!a.tried || s.place != a.place) {
		a.pause, b.stirred[a] = time.Time{}, true
	}
	a.standing, a.accountRecord = s, record
}

// welcome enrols a new member in the purges whose copies it could still fetch from
// a tier that has not been cleared.
func (b *book) welcome(a *account, now time.Time) {
	for t := range b.undone {
		for _, s := range t.shares {
			if s.pool == a.ref.Pool && !s.open {
				b.enrol(s, a, false, now)
				b.unsaved.tickets[t.id] = true
			}
		}
	}
}

func (b *book) close(a *account) {
	b.forgive(a)
	b.setHold(a, nil)
	delete(b.accounts, a.ref)
}

// audit decides who is held out, and closes the accounts of those long gone. It
// reports whether it should soon be run again.
func (b *book) audit(now time.Time) (soon bool) {
	absent := map[string][]*account{}
	for _, a := range b.accounts {
		if len(a.debts) > topology.MaxDebts && (!a.serving || a.failure != "") {
			b.dropDebts(a)
			a.Overflowed = true
		}
		idle := a.indebted() && !a.serving
		if a.Overflowed || a.indebted() && a.hold != nil || idle && (!a.tried || a.failure != "" || now.Sub(a.since) >= holdDelay) {
			b.hold(a, now)
		} else {
			b.setHold(a, nil)
		}
		soon = soon || (idle || a.hold != nil) && !a.shunned

		switch renamed := a.pool != nil; {
		case a.Left.IsZero(), a.elsewhere:
		case renamed && !a.indebted(), !renamed && now.Sub(a.Left) >= absence:
			b.close(a)
		case !renamed:
			absent[a.ref.Pool] = append(absent[a.ref.Pool], a)
		}
	}
	for _, accounts := range absent {
		slices.SortFunc(accounts, func(a, b *account) int { return b.Left.Compare(a.Left) })
		for _, a := range accounts[min(len(accounts), maxAbsent):] {
			b.close(a)
		}
	}
	return soon
}

func (b *book) hold(a *account, now time.Time) {
	hold := &topology.Hold{Address: a.Address, Overflowed: a.Overflowed, Since: now.UnixNano()}
	if a.hold != nil {
		hold.Since = a.hold.Since
	}
	b.setHold(a, hold)
}

func (b *book) setHold(a *account, hold *topology.Hold) {
	if hold == a.hold || hold != nil && a.hold != nil && *hold == *a.hold {
		return
	}
	a.hold, a.shunned, b.unsaved.holds[a.ref] = hold, a.shunned && hold != nil, true
}

// shun notes that no connected proxy will use a member until its hold ends.
func (b *book) shun(a *account) {
	a.shunned = true
	for claim := range a.stakes {
		b.review(claim.share.ticket)
	}
}
