package e2e

import (
	"testing"

	"ringkeeper/test/lab"
)

func TestRestartChangesNothingInEnvoy(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b := s.members("a", 3), s.members("b", 3)
		s.serve(pool("all", "pools: [a, b]"), pool("a", a, checked), pool("b", b, checked))
		s.failChecks(a[0])
		before := s.stats(updates)
		s.checkMoves("kill -9 and restart", nil, func() {
			s.kill()
			s.start()
		})
		equal(s, "updates", s.stats(updates).Since(before), lab.Stats{})
	})
}

func TestRestartOnAnEditedFileCostsNoRequest(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m := s.members("m", 6)
		s.serve(pool("main", m[:3], checked))
		s.underLoad(getsAndPosts(100), func(round func()) {
			for _, step := range []struct {
				file    []part
				serving []*lab.Member
			}{
				{[]part{pool("main", m[:5], checked, "timeouts: {connect: 9s}")}, m[:5]},
				{[]part{pool("renamed", m[3:], checked)}, m[3:]},
				{[]part{pool("renamed", "pools: [a, b]"), pool("a", m[:2], checked), pool("b", m[2:4])}, m[:4]},
			} {
				s.kill()
				s.must(s.xds.Save(s.file(step.file...)))
				round()
				s.start()
				s.servedBy(s.owners(keys(100)), step.serving...)
			}
		})
	})
}

func TestRestartInTheMiddleOfAnEditCostsNoRequest(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		file := newRandomEdits(s.members("m", 10))
		s.serve(file.next()...)
		s.underLoad(getsAndPosts(100), func(func()) {
			for range 4 {
				file.name++ // a new cluster takes the most steps to deliver
				text := s.file(file.next()...)
				s.must(s.xds.Save(text))
				s.must(s.xds.WaitLoaded(s.ctx, text))
				s.kill()
				s.start()
			}
		})
		s.sameOwners("Envoy against where", s.owners(keys(200)), s.predicted(keys(200)))
	})
}

func TestVerdictsSurviveEditsAndRestarts(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m := s.members("m", 3)
		// A member that is down stays so, but one whose verdict was lost is up at its first pass.
		const slowRise = "checks: [{path: /health, interval: 250ms, timeout: 20s, fall: 1, rise: 1000}]"
		s.serve(pool("main", m[:2], slowRise))
		s.failChecks(m[0])
		down := s.verdict("main", m[0])
		m[0].Set(lab.Healthy)

		for _, disrupt := range []func(){
			func() { s.edit(pool("main", m, slowRise)) },
			func() {
				s.kill()
				s.start()
			},
		} {
			disrupt()
			probes := m[0].Probes()
			s.until("it has passed a check", func() bool { return m[0].Probes() >= probes+2 })
			now := s.verdict("main", m[0])
			equal(s, "state", now.State, "down")
			equal(s, "since", now.Since, down.Since)
			s.contains("reason", now.Reason, "503")
		}
		s.servedBy(s.owners(keys(100)), m[1:]...)
	})
}
