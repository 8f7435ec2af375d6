package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"ringkeeper/test/lab"
)

func standby(m *lab.Member) string { return fmt.Sprintf("standby: [%s]", m) }

func TestStandbysTakeOverAndHandBack(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	spare := s.member("spare")
	s.serve(pool("main", m, standby(spare), "min_up: 2", checked))
	s.await("standby", spare)
	before := s.owners(keys(200))
	s.checkMoves("one of three fails", m[:1], func() { s.failChecks(m[0]) })
	equal(s, "requests at the idle standby", spare.Requests(), 0)
	s.underLoad(keys(200), func(func()) { s.failChecks(m[1]) })
	s.servedBy(s.owners(keys(200)), spare)

	s.run("drain", "main/m3")
	s.failChecks(spare)
	equal(s, "failed_open", s.poolStatus("main").FailedOpen, true)
	s.servedBy(s.owners(keys(200)), m[0], m[1], spare)

	s.run("undrain", "main/m3")
	s.underLoad(keys(200), func(func()) { s.restore(m...) })
	s.sameOwners("handed back", s.owners(keys(200)), before)
}

func TestAProxyFailsOverToTheStandbyWithoutXDS(t *testing.T) {
	s := newScenario(t)
	only, spare := s.member("only"), s.member("spare")
	s.serve(pool("main", only, standby(spare)))
	s.kill()
	only.Die()
	s.until("the standby answers", func() bool { return s.send(get("/")).Member() == spare.Name })
}

func TestDrainLetsRequestsFinishAndSurvivesARestart(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	s.serve(pool("main", m))
	key, _ := s.ownedBy(m[0])
	release := make(chan struct{})
	m[0].Handle(func(_ http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			<-release
		}
	})
	answer := s.sendAsync(withMethod("POST", key))
	s.until("the request is in flight", func() bool { return m[0].Requests() == 1 })
	s.checkMoves("drain", m[:1], func() {
		s.contains("output", s.run("drain", "main/"+m[0].Addr), "main/m1 is drained")
	})
	close(release)
	equal(s, "the request in flight is answered by", answer().Member(), m[0].Name)

	s.edit(pool("main", m, "retries: 1"))
	s.kill()
	s.start()
	s.servedBy(s.owners(keys(100)), m[1:]...)
	s.checkMoves("undrain", m[:1], func() { s.run("undrain", "main/m1") })
}

func TestAnyNameCanBeDrained(t *testing.T) {
	s := newScenario(t)
	m := []*lab.Member{s.member(".."), s.member("a/b %2F?#é"), s.member("left")}
	s.serve(pool("main", m))
	s.run("drain", "main/"+m[0].Name)
	s.run("drain", "main/"+m[1].Name)
	s.servedBy(s.owners(keys(50)), m[2])
}

func TestResetOpensNewConnections(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m, "timeouts: {reuse: 1h}"))
	s.checkMoves("reset", nil, func() { s.run("reset") })
	s.run("reset", "main")
	s.until("the old connections close", func() bool {
		return s.stats(`^cluster\.main\.upstream_cx_active$`).Sum() == 0
	})
}

func TestRampMovesEachKeyOnce(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m[:3], "ramp: 6s"))
	history := s.underLoad(keys(600), func(func()) {
		s.edit(pool("main", m, "ramp: 6s"))
		equal(s, "state", s.verdict("main", m[3]).State, "ramping")
		s.kill()
		s.start()
		s.await("up", m[3])
	})
	for key, owners := range history {
		if len(owners) > 2 || len(owners) == 2 && owners[1] != m[3].Name {
			s.Errorf("key %d went to %v", key, owners)
		}
	}
	s.sameOwners("after the ramp", s.owners(keys(600)), s.predicted(keys(600)))
}

func TestLoadCapSpillsAHotKey(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 5)
	s.serve(pool("main", m, "load_cap: 1.5", checked, "timeouts: {receive: 0}"))
	const clusters = `^cluster_manager\.cluster_modified$`
	s.failChecks(m[4])
	s.restore(m[4])
	equal(s, "clusters changed by health", s.stats(clusters).Sum(), 0)

	key, _ := s.ownedBy(m[0])
	release := make(chan struct{})
	defer close(release)
	for _, member := range m {
		member.Handle(func(http.ResponseWriter, *http.Request) { <-release })
	}
	for i := range 50 {
		s.sendAsync(key)
		s.until("it has arrived", func() bool { return total((*lab.Member).Requests, m...) == i+1 })
	}
	if n := m[0].Requests(); n < 14 || n > 17 {
		s.Errorf("the owner holds %d of 50 requests, want 1.5 times the mean of 10", n)
	}
}

func TestUnkeyedBalancingHonoursWeights(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m))
	for _, balance := range []string{"round_robin", "random", "least_request", "session"} {
		s.edit(pool("main", weighted(m[0], 3), m[1], "balance: "+balance))
		heavy := 0
		for range 600 { // one URL, and a connection each
			if s.send(get("/")).Member() == m[0].Name {
				heavy++
			}
		}
		if heavy < 385 || heavy > 515 { // six standard deviations
			s.Errorf("%s: the member with three quarters of the weight got %d of 600", balance, heavy)
		}
	}

	client := lab.Client{Addr: s.edge}
	owners := map[string]bool{}
	defer client.Close()
	for _, key := range keys(100) {
		owner, err := client.Owner(s.ctx, key)
		s.must(err)
		owners[owner] = true
	}
	equal(s, "members that one session reaches", len(owners), 1)
}
