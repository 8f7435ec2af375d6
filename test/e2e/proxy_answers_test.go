package e2e

import (
	"net/http"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// Envoy makes these answers at other stages of a request than those of
// TestProxyAnswersKeepTheirStatusWhateverTheContentType.
func TestRefusalsAndTimeoutsKeepTheirStatusWithTheContentTypeOfGRPC(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	impatient := s.lab.Addr()
	s.serve(pool("main", m), pool("brief", m, "timeouts: {receive: 100ms, idle: 300ms}"),
		listener("edge", s.edge, "normalize_paths: true"),
		listener("impatient", impatient, "timeouts: {headers: 300ms}"),
		site(www, "main", "routes: [{match: {prefix: /upload}, pool: brief}]",
			`rewrite: [{pattern: '/get\?f=(.*)', to: /public/$1}]`))
	const headers = "Host: " + www + "\r\n" + grpcContentType + "\r\n"

	for name, c := range map[string]struct {
		request string
		want    int
	}{
		"a stalled body": {
			"GET /upload HTTP/1.1\r\n" + headers + lab.EchoHeader + ": 1\r\nContent-Length: 4\r\n\r\nha",
			http.StatusRequestTimeout,
		},
		"an escape from a rewrite": {"GET /get?f=../admin HTTP/1.1\r\n" + headers + "\r\n", http.StatusBadRequest},
		"a path with a NUL":        {"GET /a%00 HTTP/1.1\r\n" + headers + "\r\n", http.StatusBadRequest},
		"a path that is not one":   {"OPTIONS * HTTP/1.1\r\n" + headers + "\r\n", http.StatusNotFound},
		"no host":                  {"GET / HTTP/1.1\r\n" + grpcContentType + "\r\n\r\n", http.StatusBadRequest},
		"no host, in HTTP/1.0":     {"GET / HTTP/1.0\r\n" + grpcContentType + "\r\n\r\n", http.StatusNotFound},
		"two hosts":                {"GET / HTTP/1.1\r\nHost: a b\r\n" + headers + "\r\n", http.StatusBadRequest},
		"a malformed chunk": {
			"GET / HTTP/1.1\r\n" + headers + "Transfer-Encoding: chunked\r\n\r\nzz\r\n", http.StatusBadRequest,
		},
		"an unknown transfer coding": {
			"GET / HTTP/1.1\r\n" + headers + "Transfer-Encoding: br\r\n\r\n", http.StatusNotImplemented,
		},
		"too many headers": {
			"GET / HTTP/1.1\r\n" + headers + strings.Repeat("A: b\r\n", 1001) + "\r\n",
			http.StatusRequestHeaderFieldsTooLarge,
		},
	} {
		if code, _ := s.sendRaw(c.request); code != c.want {
			s.Errorf("%s: status %d, want %d", name, code, c.want)
		}
	}
	halfSent := s.open(impatient, "GET / HTTP/1.1\r\n"+headers+"Accept: ")
	s.contains("the answer to half a request", s.untilClosed("half a request", halfSent), "HTTP/1.1 408 ")
}
