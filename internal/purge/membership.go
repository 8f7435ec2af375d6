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
	// removedRetention is how long a member that was removed from the pool file keeps owing.
	removedRetention = 24 * time.Hour
	// transientRetention is the same for a pod that cannot come back. It may only be moving between EndpointSlices.
	transientRetention = 10 * time.Second
	// maxRemoved bounds those members in a pool, since addresses can come and go by DNS.
	maxRemoved = 256

	reasonNotListed = "not in the pool file"
)

// Member is a member of a pool that takes purges. Replicas tell each other of theirs.
type Member struct {
	topology.Ref
	Address netip.AddrPort `json:"address"`
}

// ListMembers returns the members that take purges and have an address, sorted by pool.
func ListMembers(top *topology.Topology) []Member {
	var members []Member
	for _, name := range slices.Sorted(maps.Keys(top.Pools)) {
		if !takesPurges(top, name) {
			continue
		}
		for _, m := range slices.Concat(top.Pools[name].Members, top.Pools[name].Leaving) {
			if m.Address.IsValid() {
				members = append(members, Member{Ref: topology.Ref{Pool: name, Member: m.Name}, Address: m.Address})
			}
		}
	}
	return members
}

// takesPurges reports whether a pool exists and has purging turned on.
func takesPurges(top *topology.Topology, pool string) bool {
	return top.Pools[pool] != nil && top.Pools[pool].Config.Purge != nil
}

// ensureMember returns a member's state, creating it if need be.
func (tr *tracker) ensureMember(ref topology.Ref) *memberState {
	m := tr.members[ref]
	if m == nil {
		m = &memberState{
			ref:        ref,
			debts:      map[*owedItem]*debt{},
			unpaidJobs: map[*memberJob]bool{},
			wakeWorker: make(chan struct{}, maxWorkers),
		}
		tr.members[ref] = m
	}
	return m
}

// membersByPool returns the members that a new purge applies to. Those include removed
// members, but not renamed ones, which get the purge under their new name.
func (tr *tracker) membersByPool() map[string][]*memberState {
	byPool := map[string][]*memberState{}
	for ref, m := range tr.members {
		if !m.renamed() {
			byPool[ref.Pool] = append(byPool[ref.Pool], m)
		}
	}
	return byPool
}

// sameCache returns a member, if it is known, and every other that has its address.
func (tr *tracker) sameCache(ref topology.Ref) []*memberState {
	named := tr.members[ref]
	if named == nil {
		return nil
	}
	var found []*memberState
	for _, m := range tr.members {
		if m == named || (m.Address.IsValid() && m.Address == named.Address) {
			found = append(found, m)
		}
	}
	return found
}

// syncMembers brings the members up to date with a topology.
func (tr *tracker) syncMembers(top *topology.Topology, now time.Time) {
	tr.now = now
	before := tr.topology
	if top == before && !tr.membersChanged {
		return
	}
	tr.noteAsking(before, top)
	tr.topology = top
	tr.membersChanged = false
	if before == nil || before.Config != top.Config {
		tr.hosts.follow(top, now, tr.unsaved.hosts)
	}
	tr.nextReview = time.Time{}

	listed := map[topology.Ref]bool{}
	byAddress := map[netip.AddrPort][]memberView{}
	for name, pool := range top.Pools {
		if pool.Config.Purge == nil {
			continue
		}
		for _, member := range pool.Leaving {
			tr.inheritDebts(topology.Ref{Pool: name, Member: member.Name}, member.Address, now)
		}
		for _, member := range slices.Concat(pool.Members, pool.Leaving) {
			if !member.Address.IsValid() && !member.Entry.Named {
				continue // a placeholder for a DNS name that has given no member yet
			}
			ref := topology.Ref{Pool: name, Member: member.Name}
			view := viewOf(pool, member)
			view.serving = view.serving && !tr.hosts.isIdle(name)
			listed[ref] = true
			byAddress[member.Address] = append(byAddress[member.Address], view)
			tr.syncListed(ref, view)
		}
	}
	for ref, m := range tr.members {
		if !listed[ref] {
			tr.syncUnlisted(m, byAddress[m.Address], now)
		}
	}
	if before == nil {
		for j := range tr.pending {
			tr.formExchanges(j) // their first rounds began at some time before the restart
		}
	}
	for x := range tr.exchanges {
		tr.followAsking(x)
	}
}

// inheritDebts gives a leaving member that has a new name what its address owed under the old one,
// whose debts will from now on be sent to another cache.
func (tr *tracker) inheritDebts(ref topology.Ref, address netip.AddrPort, now time.Time) {
	if tr.members[ref] != nil {
		return
	}
	for _, old := range tr.members {
		if old.ref.Pool != ref.Pool || old.Address != address || !old.owes() {
			continue
		}
		m := tr.ensureMember(ref)
		m.Overflowed = m.Overflowed || old.Overflowed
		for owed, d := range old.debts {
			m.addDebtWithoutJob(owed, d.waiters[0].serial)
			tr.unsaved.items[owed] = true
		}
		if old.hold != nil {
			m.Address = address
			tr.placeHold(m, now)
		}
	}
}

// syncListed updates or adds a member that the topology lists.
func (tr *tracker) syncListed(ref topology.Ref, view memberView) {
	isNew := tr.members[ref] == nil
	m := tr.ensureMember(ref)
	tr.setView(m, view, time.Time{})
	if isNew {
		tr.unsaved.members[ref] = true
		tr.joinUnstartedJobs(m)
	}
}

// syncUnlisted marks a member as removed. If its address is listed under another name or in another
// pool, it takes that view, so that its debts can still be paid. If its pool has had purging turned off, it is forgotten.
func (tr *tracker) syncUnlisted(m *memberState, atItsAddress []memberView, now time.Time) {
	view := memberView{reason: reasonNotListed}
	if m.Address.IsValid() && len(atItsAddress) > 0 {
		view = slices.MinFunc(atItsAddress, func(a, b memberView) int { return cmp.Compare(a.pool.Name, b.pool.Name) })
	}
	if i := slices.IndexFunc(atItsAddress, func(v memberView) bool { return v.pool.Name == m.ref.Pool }); i >= 0 && m.Address.IsValid() {
		view = atItsAddress[i]
	}
	tr.setView(m, view, cmp.Or(m.RemovedAt, now))

	if pool := tr.topology.Pools[m.ref.Pool]; pool != nil && pool.Config.Purge == nil {
		tr.forgetMember(m)
	}
}

// syncPeerMembers adds the members that only other replicas list. Nothing is sent to
// them, so a purge has them held out until a replica that lists them can purge them.
func (tr *tracker) syncPeerMembers(peerMembers []Member, now time.Time) {
	for _, m := range tr.members {
		m.peerOnly = false
	}
	if len(peerMembers) == 0 {
		return
	}
	listedHere := map[netip.AddrPort]bool{}
	for _, m := range tr.members {
		if m.view.pool != nil {
			listedHere[m.Address] = true
		}
	}
	for _, listed := range peerMembers {
		if listedHere[listed.Address] || !takesPurges(tr.topology, listed.Pool) {
			continue
		}
		m := tr.members[listed.Ref]
		if m == nil {
			m = tr.ensureMember(listed.Ref)
			tr.setView(m, memberView{place: health.Location{Address: listed.Address}, reason: reasonNotListed}, now)
			tr.joinUnstartedJobs(m)
		}
		m.peerOnly = true
	}
}

// setView records what the topology says of a member; removedAt is zero if it is listed.
// A member that has become sendable, or has a new address, is tried without backoff.
func (tr *tracker) setView(m *memberState, view memberView, removedAt time.Time) {
	record := memberRecord{
		Address:    cmp.Or(view.place.Address, m.Address),
		RemovedAt:  removedAt,
		Overflowed: m.Overflowed,
		MissedFrom: m.MissedFrom,
		Transient:  m.Transient || view.transient && removedAt.IsZero(),
	}
	if record != m.memberRecord {
		m.memberRecord = record
		tr.unsaved.members[m.ref] = true
	}
	if view.sendable && (!m.view.sendable || view.place != m.view.place) {
		m.queue.backoffUntil = time.Time{}
		tr.runnable[m] = true
	}
	m.view = view
	if !m.absent() && m.MissedFrom > 0 {
		tr.takeUpMissed(m)
		tr.joinUnstartedJobs(m)
	}
}

// joinUnstartedJobs adds a new member to the jobs that have not started in its pool,
// since it could still fetch their old copies from a tier that has not been purged.
func (tr *tracker) joinUnstartedJobs(m *memberState) {
	for j := range tr.pending {
		for _, pj := range j.pools {
			hasPart := slices.ContainsFunc(pj.members, func(mj *memberJob) bool { return mj.member == m })
			if pj.pool == m.ref.Pool && !pj.started && !hasPart {
				tr.addMemberJob(pj, m)
				tr.unsaved.jobs[j.id] = true
			}
		}
	}
}

// expireRemoved forgets a renamed member's old name once that has paid its debts, and
// other removed members after removedRetention, or sooner if their pool has too many.
func (tr *tracker) expireRemoved(now time.Time) {
	retained := map[string][]*memberState{}
	for ref, m := range tr.members {
		if !m.removed() || m.peerOnly {
			continue
		}
		switch {
		case m.renamed():
			if !m.owes() {
				tr.forgetMember(m)
			}
		case !m.absent() && m.owes(): // another pool lists it, so it can still pay
		case now.Sub(m.RemovedAt) >= removedRetention, m.Transient && now.Sub(m.RemovedAt) >= transientRetention:
			tr.forgetMember(m)
		default:
			retained[ref.Pool] = append(retained[ref.Pool], m)
		}
	}
	newestFirst := func(a, b *memberState) int { return b.RemovedAt.Compare(a.RemovedAt) }
	for _, members := range retained {
		if len(members) <= maxRemoved {
			continue
		}
		slices.SortFunc(members, newestFirst)
		for _, m := range members[maxRemoved:] {
			tr.forgetMember(m)
		}
	}
}

// forgetMember drops a member, with its debts and its hold.
func (tr *tracker) forgetMember(m *memberState) {
	tr.forgive(m)
	tr.releaseHold(m)
	m.forgotten = true
	delete(tr.members, m.ref)
}
