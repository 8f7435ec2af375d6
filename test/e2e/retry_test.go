package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// noExclusion turns off passive health checking. In a pool without checks, only retries then handle failures.
const noExclusion = "exclusion: 0"

func TestRefusedRequestGoesToTheNextRanked(t *testing.T) {
	s := newScenario(t)
	a, b := s.members("a", 4), s.members("b", 4)
	s.serve(pool("all", "pools: [a, b]"), pool("a", weighted(a[0], 8), a[1:], noExclusion), pool("b", b, noExclusion))
	dead := []*lab.Member{a[0], a[1], b[0]}
	for _, m := range dead {
		m.Die()
	}
	var want lab.Owners
	for _, answer := range s.where(keys(500)) {
		ranking := append([]string{answer.Member}, answer.Next...)
		alive := slices.DeleteFunc(ranking, func(name string) bool { return slices.Contains(lab.Names(dead...), name) })
		want = append(want, alive[0])
	}
	s.sameOwners("GET", s.owners(keys(500)), want)
	s.sameOwners("POST", s.owners(vary(500, func(_ int, r *lab.Request) { *r = withMethod("POST", *r) })), want)
}

func TestOnlyGetAndHeadAreSentTwice(t *testing.T) {
	for name, c := range map[string]struct {
		mode    lab.Mode
		receive string
		status  int
	}{
		"reset":   {lab.Reset, "20s", http.StatusServiceUnavailable},
		"timeout": {lab.Hang, "1s", http.StatusGatewayTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t)
			m := s.members("m", 3)
			s.serve(pool("main", m, noExclusion, "timeouts: {receive: "+c.receive+"}"))
			key, next := s.ownedBy(m[0])
			m[0].Set(c.mode)

			answers := map[string]func() lab.Response{}
			for _, method := range []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"} {
				answers[method] = s.sendAsync(withMethod(method, key))
			}
			for method, answer := range answers {
				if method == "GET" || method == "HEAD" {
					equal(s, method+" answered by", answer().Member(), next[0])
				} else {
					equal(s, method+" status", answer().Status, c.status)
				}
			}
			equal(s, "requests at the owner", m[0].Requests(), 6)
			equal(s, "requests at the others", total((*lab.Member).Requests, m[1:]...), 2)
		})
	}
}

func TestRetriesBoundTheTries(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 6)
	setMode(lab.Reset, m...)
	s.serve(pool("main", m, noExclusion))
	for setting, tries := range map[string]int{"": 3, "retries: 0": 1, "retries: 4": 5} {
		s.edit(pool("main", m, noExclusion, setting))
		before := total((*lab.Member).Requests, m...)
		equal(s, "status", s.send(get("/")).Status, http.StatusServiceUnavailable)
		equal(s, "tries with "+setting, total((*lab.Member).Requests, m...)-before, tries)
	}
}

func TestAMembersResponseIsNeverRetried(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m, noExclusion))
	key, _ := s.ownedBy(m[0])
	m[0].Handle(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	response := s.send(key)
	equal(s, "status", response.Status, http.StatusServiceUnavailable)
	equal(s, "answered by", response.Member(), "m1")
	equal(s, "requests at the other member", m[1].Requests(), 0)
}

func TestRetryOutlivesTheRemovalOfItsPool(t *testing.T) {
	s := newScenario(t)
	old := s.members("old", 2)
	s.serve(pool("old", old, "timeouts: {receive: 25s}"))
	key, _ := s.ownedBy(old[0])
	old[0].Set(lab.Hang)
	answer := s.sendAsync(key)
	s.until("the owner holds the request", func() bool { return old[0].Held() == 1 })

	fresh := s.member("fresh")
	s.edit(pool("fresh", fresh))
	s.servedBy(s.owners(keys(200)), fresh)
	old[0].Die()
	equal(s, "answered by", answer().Member(), old[1].Name)
}

func TestEnvoyIgnoresControlHeadersFromClients(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	s.serve(pool("main", m, noExclusion))
	key, next := s.ownedBy(m[0])
	key.Header = []string{
		"X-Envoy-Retry-On: 5xx,reset", "x-envoy-max-retries: 0", "x-envoy-internal: true",
		"x-envoy-original-path: /forged",
		"x-envoy-upstream-rq-timeout-ms: 1", "x-envoy-upstream-rq-per-try-timeout-ms: 1",
		"x-envoy-hedge-on-per-try-timeout: true",
	}
	got := s.echo(key).Header
	for _, line := range key.Header {
		if name, value, _ := strings.Cut(line, ": "); got.Get(name) == value {
			s.Errorf("the member got %s", line)
		}
	}

	m[0].Set(lab.Reset)
	equal(s, "a GET that asks for no retry is answered by", s.send(key).Member(), next[0])
	post := withMethod("POST", get(key.URI, "x-envoy-retry-on: 5xx,reset", "x-envoy-max-retries: 5"))
	equal(s, "status of a POST that asks for retries", s.send(post).Status, http.StatusServiceUnavailable)
	equal(s, "requests at the other members", total((*lab.Member).Requests, m[1:]...), 1)
}
