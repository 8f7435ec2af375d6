package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

// respell returns a path in another spelling, which nginx resolves to the same path.
func (d generator) respell(path string) string {
	var out strings.Builder
	for i, b := range []byte(path) {
		switch {
		case b == '/' && i > 0 && d.IntN(3) == 0:
			out.WriteString(d.one("%2f", "%2F"))
		case b == '/':
			out.WriteString(d.one("/", "/", "//", "/./", "/x/../", "/x/%2e%2E/", "/x%2f..%2f", "/%2e/"))
		case b <= ' ' || b >= 0x7f || d.IntN(3) == 0:
			fmt.Fprintf(&out, d.one("%%%02x", "%%%02X"), b)
		default:
			out.WriteByte(b)
		}
	}
	return out.String()
}

func TestURLsCannotBypassAClientLimit(t *testing.T) {
	s := newScenario(t)
	var routes []string
	for _, match := range []string{
		"prefix: /admin/", `prefix: "/@staff/"`, "prefix: /caf%c3%A9/", "prefix: /%7Eroot/",
		`path: "/c++/*.key"`, `regex: '(?i)/(?:wiki|w)/Special:[a-z]{1,9}(\?.*)?'`,
	} {
		routes = append(routes, fmt.Sprintf("{match: {%s, client: 127.0.16.1}}, {match: {%[1]s}, pool: closed}", match))
	}
	s.serve(listener("edge", s.edge, "normalize_paths: true"), pool("main", s.nginx()),
		pool("closed", s.member("closed")),
		site(www, "main", "routes: ["+strings.Join(routes, ", ")+"]"))

	d := generator{testseed.Rand(3)}
	var requests []lab.Request
	for _, path := range []string{"/admin/x", "/@staff/x", "/café/x", "/~root/x", "/c++/a.key", "/wiki/Special:Users"} {
		for range 20 {
			r := get(d.respell(path))
			requests = append(requests, r)
			equal(s, r.URI+" from outside", s.send(r).Member(), "closed")
			r.From = loopback(1)
			equal(s, r.URI+" from inside", s.send(r).Body, path)
		}
	}
	equal(s, "an open path", s.send(get("/a//b/../%40c")).Body, "/a/@c")
	for _, uri := range []string{"/x/..;/admin/x", "/x/%2e%2e;a/admin/x", "/x/..%3B/admin/x", "/.;/admin/x"} {
		response := s.send(get(uri))
		equal(s, uri+" is kept out", response.Status == http.StatusBadRequest || response.Member() == "closed", true)
		requests = append(requests, get(uri))
	}
	equal(s, "the root, doubled", s.send(get("//")).Status, http.StatusBadRequest)
	s.checkWhereAgrees(requests)
}

// Envoy 1.36 refuses these requests, and 1.40 matches them.
func TestURLsThatAreNotUTF8SkipNoRule(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.member("main")), pool("video", s.member("video")), site(www, "main"),
		site("path.example", "main", `routes: {match: {path: "/*.mp4"}, pool: video}`),
		site("regex.example", "main", `routes: {match: {regex: '/a\.mp4.*'}, pool: video}`),
		site("rewrite.example", "main", "rewrite: {pattern: /a.*, to: /rewritten}"),
		site("headers.example", "main", `headers: {match: {path: "/*.mp4"}, set: {x-rule: applied}}`))
	transport := s.http2()
	for host, want := range map[string]string{
		"path.example": "video", "regex.example": "video", "rewrite.example": "/rewritten",
		"headers.example": "applied", www: "main",
	} {
		for query, mayRefuse := range map[string]bool{
			"a": false, "é": false, "\xff": host != www, "\xc3(": host != www,
		} {
			response := s.sendOver(transport,
				lab.Request{Host: host, URI: "/a.mp4?" + query, Header: []string{lab.EchoHeader + ": 1"}})
			if !mayRefuse || response.Status != http.StatusBadRequest {
				s.contains(fmt.Sprintf("%s with %+q", host, query), response.Member()+response.Body, want)
			}
		}
	}
}

func TestWhereAgreesOnNormalizedPaths(t *testing.T) {
	s := newScenario(t)
	s.serve(listener("edge", s.edge, "normalize_paths: true"),
		pool("all", "pools: [a, b]"), pool("a", s.members("a", 3)), pool("b", s.members("b", 3)),
		site(www, "all",
			"routes: [{match: {prefix: /admin/}, pool: a, key: path}, {match: {prefix: /x}, ignore_case: true}]"))
	var requests []lab.Request
	for b := range 256 {
		requests = append(requests, get(fmt.Sprintf("/a%%%02xb%%%02X", b, b)))
		if b > ' ' && b < 0x7f && b != '#' {
			requests = append(requests, get(fmt.Sprintf("/a%cb", b)))
		}
	}
	d := generator{testseed.Rand(2)}
	for range 600 {
		requests = append(requests,
			get("/"+d.spelling("admin", "%61dmin", "x", "X%7e")+d.one("", "", "?", "?a=/../%61//")))
	}
	s.checkWhereAgrees(requests)
}

// checkWhereAgrees checks that where names each request's member and its URL there, or its refusal.
func (s *scenario) checkWhereAgrees(requests []lab.Request) {
	s.Helper()
	client := lab.Client{Addr: s.edge}
	defer client.Close()
	for i, want := range s.whereEach(requests) {
		r := requests[i]
		r.Header = []string{lab.EchoHeader + ": 1"}
		response, err := client.Do(s.ctx, r)
		s.must(err)
		if want.Error != "" {
			equal(s, r.URI+": "+want.Error, response.Status, http.StatusBadRequest)
			continue
		}
		if response.Status == http.StatusBadRequest && strings.Contains(r.URI, ".;") {
			continue // Envoy 1.36 refuses what 1.40 resolves
		}
		if want.Forwarded == "" {
			want.Forwarded = www + r.URI
		}
		if _, err := url.ParseRequestURI(strings.TrimPrefix(want.Forwarded, www)); err != nil {
			continue // a stray percent sign, which the member's net/http refuses
		}
		var echo lab.Echo
		_ = json.Unmarshal([]byte(response.Body), &echo) // no echo fails the comparison
		equal(s, r.URI, []string{response.Member(), echo.Host + echo.URI}, []string{want.Member, want.Forwarded})
	}
}
