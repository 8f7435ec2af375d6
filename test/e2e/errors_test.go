package e2e

import (
	"net/http"
	"testing"

	"ringkeeper/test/lab"
)

// awaitErrors waits until a member's figures show that nearly all of its tries fail.
func (s *scenario) awaitErrors(m *lab.Member) {
	s.Helper()
	s.until(m.Name+" shows errors", func() bool { return s.trafficOf(m)["error_ratio"] > 0.9 })
}

func TestErrorsThatARetryHidesMakeAnOutlier(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	m[2].Handle(answerWith(http.StatusServiceUnavailable))
	s.serve(pool("main", m, checked, "retry_on: [503]", "outliers: evict"))
	load := s.steadyLoad(keys(400))
	s.await("down", m[2])
	s.contains("its reason", s.verdict("main", m[2]).Reason, "requests failed")
	equal(s, "failures", load.Stop().Failures, nil)
}

func TestErrorsLeaveOutRetried404sAndIncludeCutBodies(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	m[0].Handle(answerWith(http.StatusNotFound))
	m[1].Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "100")
		_, _ = w.Write([]byte("the start"))
	})
	s.serve(pool("main", m, "retry_on: [404]", "exclusion: 0"))
	s.steadyLoad(keys(200))
	s.awaitErrors(m[1])
	ratio, known := s.trafficOf(m[0])["error_ratio"]
	equal(s, "the error ratio of the member that answers 404 is known", known, true)
	equal(s, "that ratio", ratio, 0)
}

// Envoy 1.37 and 1.38 leave such a member out of their load reports.
func TestErrorsOfAMemberThatRefusesConnectionsAreCounted(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m, "exclusion: 0", "checks: []"))
	m[0].Die()
	s.steadyLoad(keys(200))
	s.awaitErrors(m[0])
}
