package e2e

import (
	"net/http"
	"testing"

	"ringkeeper/test/lab"
)

func TestKilledMemberCostsNoRequest(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m, "checks: [{path: /health, interval: 250ms, timeout: 20s}]"))
	s.checkMoves("a member is killed", m[:1], func() {
		m[0].Die()
		s.await("down", m[0])
	})
	s.contains("reason", s.verdict("main", m[0]).Reason, "refused")

	const retries = `^cluster\.main\.upstream_rq_retry$`
	before := s.stats(retries)
	s.servedBy(s.owners(keys(200)), m[1:]...)
	equal(s, "retries once the verdict is in", s.stats(retries).Since(before).Sum(), 0)
}

func TestEveryCheckMustPass(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	m[0].Set(lab.Sick)
	m[1].Handle(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNotFound) })
	s.serve(pool("main", m, "checks: [{path: /health}, {path: /deep}]"))
	s.await("down", m[0], m[1])
	s.contains("reason", s.verdict("main", m[0]).Reason, "503")
	s.contains("reason", s.verdict("main", m[1]).Reason, "404")
	s.servedBy(s.owners(keys(50)), m[2])
}

func TestPoolWithNobodyUp(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	s.serve(pool("main", m, checked))
	before := s.owners(keys(100))
	s.underLoad(keys(100), func(func()) { s.failChecks(m...) })
	s.sameOwners("failed open", s.owners(keys(100)), before)
	equal(s, "failed_open", s.poolStatus("main").FailedOpen, true)

	s.edit(pool("main", m, checked, "fail_open: false"))
	response := s.send(get("/"))
	equal(s, "status without fail_open", response.Status, http.StatusServiceUnavailable)
	equal(s, "member without fail_open", response.Member(), "")
}

func TestHangingMemberDoesNotBlockReadiness(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	m[0].Set(lab.Hang)
	// Nothing settles until that check has ended.
	s.must(s.xds.Save(s.file(pool("main", m, "checks: [{path: /health, interval: 5m, timeout: 5m}]"))))
	s.must(s.xds.Start(s.ctx))
	_, err := s.xds.Envoy(s.ctx, envoyBinary, "edge-1", "default")
	s.must(err)
	equal(s, "state", s.verdict("main", m[0]).State, "checking")
	s.servedBy(s.owners(keys(100)), m[1:]...)
	equal(s, "probes in flight", m[0].Held(), 1)

	s.restore(m[0])
	s.servedBy(s.owners(keys(100)), m...)
}
