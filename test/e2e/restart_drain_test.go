package e2e

import "testing"

// The drain comes before Envoy has reconnected, so that it returns with routes and endpoints that are both out of date.
func TestDrainingAChildsLastMemberRightAfterARestartCostsNoRequest(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		a, b := s.member("a1"), s.member("b1")
		s.serve(pool("all", "pools: [a, b]"), pool("a", a), pool("b", b))
		s.underLoad(getsAndPosts(100), func(round func()) {
			for range 3 {
				s.kill()
				s.must(s.xds.Start(s.ctx))
				s.run("drain", "a/"+a.Name)
				s.await("drained", a)
				s.servedBy(s.owners(keys(50)), b)

				s.kill()
				s.must(s.xds.Start(s.ctx))
				s.run("undrain", "a/"+a.Name)
				s.await("up", a)
				round()
			}
		})
	})
}
