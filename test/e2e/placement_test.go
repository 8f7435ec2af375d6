package e2e

import (
	"slices"
	"testing"

	"ringkeeper/test/lab"
)

func TestPlacementInAFlatPool(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		memberChanges(s, func(p part) []part { return []part{p} })
	})
}

// This test and the one with 420 members are slow, so each takes one of the two protocols.
func TestPlacementInAChildPool(t *testing.T) {
	s := newScenario(t)
	s.xds.BootstrapFlags = []string{"--delta"}
	b, c := pool("b", s.members("b", 10)), pool("c", s.members("c", 10))
	memberChanges(s, func(p part) []part { return []part{pool("all", "pools: [main, b, c]"), p, b, c} })
}

// memberChanges applies each kind of membership change to a pool of ten. layout builds
// the rest of the file around that pool.
func memberChanges(s *scenario, layout func(part) []part) {
	m := s.members("m", 18)
	edit := func(members ...any) func() {
		return func() { s.edit(layout(pool("main", append(members, checked)...))...) }
	}
	s.serve(layout(pool("main", m[:10], checked))...)

	s.checkMoves("remove", m[:1], edit(m[1:10]))
	s.checkMoves("add", m[10:11], func() {
		edit(m[1:11])()
		s.await("up", m[10])
	})
	s.checkMoves("failure", m[3:4], func() {
		m[3].Die()
		s.await("down", m[3])
	})
	s.checkMoves("recovery", m[3:4], func() { s.restore(m[3]) })
	s.checkMoves("more weight", m[1:2], edit(weighted(m[1], 2.5), m[2:11]))
	s.checkMoves("less weight", m[1:2], edit(weighted(m[1], 0.3), m[2:11]))
	// Sixteen members of 8,192 points fill a ring of 2^17.
	s.checkMoves("growth past a power of two", slices.Concat(m[1:2], m[11:]), func() {
		edit(m[1:])()
		s.await("up", m[1:]...)
	})
	s.checkMoves("shrinking past it", m[11:], edit(m[1:11]))
	s.checkMoves("reorder", nil, edit(m[7:11], m[1], m[4:7], m[3], m[2]))

	// An edit waits only so long for a first probe, so another pool has the new address checked beforehand.
	moved := s.member(m[1].Name)
	s.edit(append(layout(pool("main", m[1:11], checked)), pool("spare", moved, checked))...)
	s.await("up", moved)
	s.checkMoves("new address", nil, edit(moved, m[2:11]))
	if moved.Requests() == 0 {
		s.Error("the new address got no request")
	}
}

func TestPlacementAmongChildren(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b, c, d := s.members("a", 10), s.members("b", 10), s.members("c", 10), s.members("d", 10)
		file := func(children string) []part {
			return []part{pool("all", "pools: "+children), pool("a", a), pool("b", b), pool("c", c), pool("d", d)}
		}
		s.serve(file("[a, b, c]")...)
		s.servedBy(s.owners(keys(600)), slices.Concat(a, b, c)...)

		s.checkMoves("add a child", d, func() { s.edit(file("[a, b, c, d]")...) })
		s.checkMoves("reweight a child", b, func() { s.edit(file("[a, {name: b, weight: 2.5}, c, d]")...) })
		s.checkMoves("reorder", nil, func() { s.edit(file("[d, c, {name: b, weight: 2.5}, a]")...) })
		s.checkMoves("remove a child", a, func() { s.edit(file("[d, c, {name: b, weight: 2.5}]")...) })
	})
}

func TestPlacementOver420Members(t *testing.T) {
	s := newScenario(t)
	a := s.members("a", 105)
	file := []part{
		pool("all", "pools: [a, b, c, d]"), pool("a", a),
		pool("b", s.members("b", 105)), pool("c", s.members("c", 105)), pool("d", s.members("d", 105)),
	}
	s.serve(file...)
	owners := s.owners(keys(5000))
	equal(s, "members serving", len(owners.Count()), 420)
	s.sameOwners("Envoy against where", owners, s.predicted(keys(5000)))

	file[1] = pool("a", a[10:])
	s.checkMoves("remove ten", a[:10], func() { s.edit(file...) })
}

func TestPlacementWhenAChildDies(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b, c := s.members("a", 2), s.members("b", 2), s.members("c", 2)
		s.serve(pool("all", "pools: [a, b, c]"), pool("a", a, checked), pool("b", b, checked), pool("c", c, checked))
		before := s.owners(keys(300))

		s.checkMoves("a child dies", a, func() { s.failChecks(a...) })
		s.servedBy(s.owners(keys(300)), slices.Concat(b, c)...)
		s.checkMoves("it returns", a, func() { s.restore(a...) })
		s.sameOwners("after its return", s.owners(keys(300)), before)
	})
}

func TestPlacementFailsOpenOnlyWhenEveryChildIsDead(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b := s.members("a", 2), s.members("b", 2)
		s.serve(pool("all", "pools: [a, b]"), pool("a", a, checked), pool("b", b, checked))
		before := s.owners(keys(200))

		s.underLoad(keys(200), func(func()) {
			s.failChecks(a[0], a[1], b[0])
			s.servedBy(s.owners(keys(200)), b[1])
			equal(s, "failed open with one member left", s.poolStatus("all").FailedOpen, false)

			s.failChecks(b[1])
			s.sameOwners("with none left", s.owners(keys(200)), before)
			equal(s, "failed open with none left", s.poolStatus("all").FailedOpen, true)

			s.restore(a[0])
			s.servedBy(s.owners(keys(200)), a[0])
		})
	})
}

func TestPlacementIsTheSameOnEveryProxy(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m := s.members("m", 6)
		other := s.lab.Addr()
		file := func(members []*lab.Member) []part {
			return []part{
				pool("main", members), listener("edge", s.edge, "groups: default"),
				listener("other", other, "groups: late"),
			}
		}
		s.serve(file(m[:3])...)
		s.edit(file(m[1:])...)
		s.proxy("late")
		s.sameOwners("a proxy that saw the edit against one that did not", s.ownersAt(other, keys(600)),
			s.owners(keys(600)))
	})
}
