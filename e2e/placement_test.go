package e2e

import (
	"slices"
	"testing"

	"ringkeeper/internal/lab"
)

func TestPlacementInAFlatPool(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		memberChanges(s, func(p part) []part { return []part{p} })
	})
}

func TestPlacementInAChildPool(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		b, c := pool("b", s.members("b", 10)), pool("c", s.members("c", 10))
		memberChanges(s, func(p part) []part { return []part{pool("all", "pools: [main, b, c]"), p, b, c} })
	})
}

// memberChanges takes a pool of ten, set in a file by layout, through each kind of change.
func memberChanges(s *scenario, layout func(part) []part) {
	m := s.members("m", 18)
	edit := func(members ...any) func() {
		return func() { s.edit(layout(pool("main", append(members, checked)...))...) }
	}
	s.serve(layout(pool("main", m[:10], checked))...)

	s.moves("remove", m[:1], edit(m[1:10]))
	s.moves("add", m[10:11], func() { edit(m[1:11])(); s.await("up", m[10]) })
	s.moves("failure", m[3:4], func() { m[3].Die(); s.await("down", m[3]) })
	s.moves("recovery", m[3:4], func() { s.heal(m[3]) })
	s.moves("more weight", m[1:2], edit(weighted(m[1], 2.5), m[2:11]))
	s.moves("less weight", m[1:2], edit(weighted(m[1], 0.3), m[2:11]))
	// Sixteen members of 8,192 points fill a ring of 2^17.
	s.moves("growth past a power of two", slices.Concat(m[1:2], m[11:]), func() { edit(m[1:])(); s.await("up", m[1:]...) })
	s.moves("shrinking past it", m[11:], edit(m[1:11]))
	s.moves("reorder", nil, edit(m[7:11], m[1], m[4:7], m[3], m[2]))

	moved := s.member(m[1].Name)
	s.moves("new address", nil, edit(moved, m[2:11]))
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

		s.moves("add a child", d, func() { s.edit(file("[a, b, c, d]")...) })
		s.moves("reweight a child", b, func() { s.edit(file("[a, {name: b, weight: 2.5}, c, d]")...) })
		s.moves("reorder", nil, func() { s.edit(file("[d, c, {name: b, weight: 2.5}, a]")...) })
		s.moves("remove a child", a, func() { s.edit(file("[d, c, {name: b, weight: 2.5}]")...) })
	})
}

func TestPlacementOver420Members(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a := s.members("a", 105)
		file := []part{
			pool("all", "pools: [a, b, c, d]"), pool("a", a),
			pool("b", s.members("b", 105)), pool("c", s.members("c", 105)), pool("d", s.members("d", 105)),
		}
		s.serve(file...)
		owners := s.owners(keys(5000))
		s.equal("members serving", len(owners.Count()), 420)
		s.same("Envoy against where", owners, s.predicted(keys(5000)))

		file[1] = pool("a", a[10:])
		s.moves("remove ten", a[:10], func() { s.edit(file...) })
	})
}

func TestPlacementWhenAChildDies(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b, c := s.members("a", 2), s.members("b", 2), s.members("c", 2)
		s.serve(pool("all", "pools: [a, b, c]"), pool("a", a, checked), pool("b", b, checked), pool("c", c, checked))
		before := s.owners(keys(300))

		s.moves("a child dies", a, func() { s.sicken(a...) })
		s.servedBy(s.owners(keys(300)), slices.Concat(b, c)...)
		s.moves("it returns", a, func() { s.heal(a...) })
		s.same("after its return", s.owners(keys(300)), before)
	})
}

func TestPlacementFailsOpenOnlyWhenEveryChildIsDead(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b := s.members("a", 2), s.members("b", 2)
		s.serve(pool("all", "pools: [a, b]"), pool("a", a, checked), pool("b", b, checked))
		before := s.owners(keys(200))

		s.underLoad(keys(200), func(func()) {
			s.sicken(a[0], a[1], b[0])
			s.servedBy(s.owners(keys(200)), b[1])
			s.equal("failed open with one member left", s.shown("all").FailedOpen, false)

			s.sicken(b[1])
			s.same("with none left", s.owners(keys(200)), before)
			s.equal("failed open with none left", s.shown("all").FailedOpen, true)

			s.heal(a[0])
			s.servedBy(s.owners(keys(200)), a[0])
		})
	})
}

func TestPlacementIsTheSameOnEveryProxy(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m, other := s.members("m", 6), s.lab.Addr()
		file := func(members []*lab.Member) []part {
			return []part{pool("main", members), listener("edge", s.edge, "groups: default"), listener("other", other, "groups: late")}
		}
		s.serve(file(m[:3])...)
		s.edit(file(m[1:])...)
		s.proxy("late")
		s.same("a proxy that saw the edit against one that did not", s.ownersAt(other, keys(600)), s.owners(keys(600)))
	})
}
