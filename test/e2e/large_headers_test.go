package e2e

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
)

func TestLargeResponseHeadersPass(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	headers := map[string]http.Header{
		"/tags":  {"X-Tags": {strings.Repeat("cat_p_1234", 8300)}},
		"/lines": {"X-Tags": strings.Fields(strings.Repeat("tag ", 5000))},
		"/most":  {"X-Tags": strings.Fields(strings.Repeat(strings.Repeat("t", 20_000)+" ", 50))},
	}
	m.Handle(func(w http.ResponseWriter, r *http.Request) { w.Header()["X-Tags"] = headers[r.URL.Path]["X-Tags"] })
	const checks = "checks: [{path: /tags, timeout: 20s}, {path: /lines, timeout: 20s}, {path: /most, timeout: 20s}]"
	s.serve(pool("main", m, checks))
	for _, protocol := range []string{"", "protocol: http2"} {
		s.edit(pool("main", m, checks, protocol))
		s.until("the checks have results", func() bool {
			return !strings.Contains(s.verdict("main", m).Reason, "no result")
		})
		s.await("up", m)
		for uri, want := range headers {
			response := s.send(get(uri))
			equal(s, protocol+" "+uri, response.Status, http.StatusOK)
			equal(s, protocol+" "+uri+" is whole", response.Header["X-Tags"], want["X-Tags"])
		}
	}
}

// Over HTTP/2, browsers and Go's client send each cookie as a header field.
func TestManyCookiesPassOverHTTP2(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	m.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Cookies", strconv.Itoa(len(r.Cookies())))
	})
	s.serve(pool("main", m))
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, "http://"+s.edge, nil)
	s.must(err)
	request.Host = www
	for i := range 180 {
		request.AddCookie(&http.Cookie{Name: "c" + strconv.Itoa(i), Value: "v"})
	}
	response, err := transport.RoundTrip(request)
	s.must(err)
	defer response.Body.Close()
	equal(s, "cookies that the member got", response.Header.Get("X-Cookies"), "180")
}
