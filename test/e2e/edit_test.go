package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

// getsAndPosts returns alternating GETs and POSTs. A POST that was sent is not retried, so it exposes any failure.
func getsAndPosts(n int) []lab.Request {
	return vary(n, func(i int, r *lab.Request) { *r = withMethod([]string{"GET", "POST"}[i%2], *r) })
}

// randomEdits is a pool file that changes at random, the same way on every run.
type randomEdits struct {
	random  *rand.Rand
	members []*lab.Member

	edits       int  // the number of edits so far, which makes each file unique
	name        int  // the suffix of the pool's name
	from, count int  // the pool lists members[from:from+count]
	timeout     int  // seconds added to the timeouts
	compound    bool // whether the pool is split into two children
	extra       bool // whether there is a second pool and site
}

func newRandomEdits(members []*lab.Member) *randomEdits {
	return &randomEdits{random: testseed.Rand(1), members: members, count: 4}
}

// next changes one thing, and returns the file.
func (d *randomEdits) next() []part {
	d.edits++
	switch d.random.IntN(6) {
	case 0, 1:
		d.count = 2 + d.random.IntN(len(d.members)/2)
		d.from = d.random.IntN(len(d.members) - d.count + 1)
	case 2:
		d.timeout++
	case 3:
		d.name++
	case 4:
		d.compound = !d.compound
	default:
		d.extra = !d.extra
	}
	name, members := fmt.Sprint("pool", d.name), d.members[d.from:d.from+d.count]
	connect, receive := fmt.Sprintf("connect: %ds", 5+d.timeout), fmt.Sprintf("receive: %ds", 20+d.timeout)
	parts := []part{site(www, name, fmt.Sprint("# edit ", d.edits))}
	if d.compound {
		parts = append(parts,
			pool(name, fmt.Sprintf("pools: [%s-a, %[1]s-b]", name), "timeouts: {"+receive+"}"),
			pool(name+"-a", members[:1], checked, "timeouts: {"+connect+"}"), pool(name+"-b", members[1:], checked))
	} else {
		parts = append(parts, pool(name, members, checked, "timeouts: {"+connect+", "+receive+"}"))
	}
	if d.extra {
		parts = append(parts, pool("extra", d.members[:2]), site("extra.example.com", "extra"))
	}
	return parts
}

func TestEditsCostNoRequest(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		file := newRandomEdits(s.members("m", 10))
		s.serve(file.next()...)
		s.underLoad(getsAndPosts(200), func(func()) {
			for range 100 {
				s.edit(file.next()...)
			}
		})
		s.sameOwners("Envoy against where", s.owners(keys(200)), s.predicted(keys(200)))
	})
}

func TestOverlappingEditsCostNoRequest(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		file := newRandomEdits(s.members("m", 10))
		s.serve(file.next()...)
		s.underLoad(getsAndPosts(200), func(func()) {
			for range 60 {
				text := s.file(file.next()...)
				s.must(s.xds.Save(text))
				s.must(s.xds.WaitLoaded(s.ctx, text))
			}
			s.settle()
		})
		s.sameOwners("Envoy against where", s.owners(keys(200)), s.predicted(keys(200)))
	})
}

func TestEditReplacingEveryMemberLeavesNoGap(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		old, fresh := s.members("old", 3), s.members("fresh", 3)
		s.serve(pool("main", old, checked))
		setMode(lab.Hang, fresh...)
		s.underLoad(getsAndPosts(750), func(round func()) {
			text := s.file(pool("main", fresh, checked))
			s.must(s.xds.Save(text))
			s.until("the first checks are under way", func() bool { return total((*lab.Member).Held, fresh...) >= 3 })
			round()
			round()
			equal(s, "requests sent to unchecked members", total((*lab.Member).Requests, fresh...), 0)

			setMode(lab.Healthy, fresh...)
			s.settle()
		})
		s.servedBy(s.owners(keys(100)), fresh...)
	})
}

func TestAddingOrRenamingAListenerCostsNoRequest(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m := s.members("m", 2)
		second := s.lab.Addr()
		s.serve(pool("main", m))
		s.underLoad(getsAndPosts(100), func(func()) {
			s.edit(pool("main", m), listener("edge", s.edge), listener("second", second))
			s.must(lab.Accepting(s.ctx, second))
			s.servedBy(s.ownersAt(second, keys(50)), m...)
			s.edit(pool("main", m), listener("renamed", s.edge))
		})
	})
}

func TestEditOfACommentChangesNothingInEnvoy(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		text := s.serve(pool("all", "pools: [a, b]"), pool("a", s.members("a", 2), checked),
			pool("b", s.members("b", 2)))
		before := s.stats(updates)
		s.must(s.xds.Apply(s.ctx, "# a comment\n"+text))
		equal(s, "updates", s.stats(updates).Since(before), lab.Stats{})
	})
}

func TestEditInPlaceApplies(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m := s.members("m", 2)
		s.serve(pool("main", m[0]))
		text := s.file(pool("main", m[1]))
		s.must(os.WriteFile(s.xds.File, []byte(text), 0o644))
		s.settle()
		s.servedBy(s.owners(keys(20)), m[1])
	})
}
