package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// awkwardText has a meaning in Envoy's formats, in Lua and in patterns, and must have none here.
const awkwardText = `100% %REQ(cookie)% %% {uri} {other} \1 $1 "é"`

func TestAnswersKeepTextAsText(t *testing.T) {
	s := newScenario(t)
	m := s.member("m%1 {a}")
	m.Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Set", "the member's")
		w.Header().Set("X-Gone", "1")
		w.Header().Set("X-Added", "first")
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	body, quoted := "  "+strings.Repeat(awkwardText+"\n", 500), fmt.Sprintf("%q", awkwardText)
	s.serve(
		listener("edge", s.edge, fmt.Sprintf("error_pages: {503: %q, default: '<html>late</html>'}", body)),
		pool("main", m, checked, "timeouts: {receive: 3s}", "retries: 0", "exclusion: 0"),
		site(www, "main",
			"response_headers: {set: {x-set: "+quoted+", x-by: '{member} for {client_ip}'}, add: {x-added: second}, remove: x-gone}",
			"routes:",
			fmt.Sprintf("  - {match: {path: /fixed}, respond: {status: 201, body: %q, headers: {x-own: %s}}}", body, quoted),
			`  - {match: {path: /json}, respond: {status: 503, body: '{"a": 1}'}}`,
			`  - {match: {path: /typed}, respond: {body: a, headers: {Content-Type: text/css}}}`,
			"  - {match: {path: /health}, respond: {requires: main}}"))

	passed := s.send(from("127.0.0.7", get("/")))
	equal(s, "a member's own 503", passed.Body, "")
	equal(s, "set", passed.Header.Values("X-Set"), []string{awkwardText})
	equal(s, "{member}", passed.Header.Get("X-By"), m.Name+" for 127.0.0.7")
	equal(s, "add", passed.Header.Values("X-Added"), []string{"first", "second"})
	equal(s, "remove", passed.Header.Values("X-Gone"), nil)

	fixed := s.send(get("/fixed"))
	equal(s, "a fixed answer", []any{fixed.Status, fixed.Body, fixed.Header.Get("X-Own"), fixed.Header.Get("X-Set"), fixed.Header.Get("Location")},
		[]any{http.StatusCreated, body, awkwardText, awkwardText, ""})
	own := s.send(get("/json"))
	equal(s, "a fixed 503", own.Body+own.Header.Get("Content-Type"), `{"a": 1}application/json`)
	equal(s, "a given type", s.send(get("/typed")).Header.Values("Content-Type"), []string{"text/css"})
	equal(s, "a fixed answer to what claims to be gRPC", s.send(get("/json", "Content-Type: application/grpc")).Status, 503)

	equal(s, "health", s.send(get("/health")).Status, http.StatusOK)
	s.failChecks(m)
	equal(s, "health while the pool has failed open", s.send(get("/health")).Status, http.StatusServiceUnavailable)
	s.restore(m)
	equal(s, "health afterwards", s.send(get("/health")).Status, http.StatusOK)

	m.Set(lab.Hang)
	late := s.send(get("/"))
	equal(s, "the page for 504", fmt.Sprint(late.Status, late.Body, late.Header.Get("Content-Type")), "504<html>late</html>text/html; charset=utf-8")
	m.Die()
	equal(s, "the page for 503", s.send(get("/")).Body, body)
}

func TestAnswersNeverRedirectToAnotherHost(t *testing.T) {
	s := newScenario(t)
	redirecting := func(host, to string) part {
		return part{"sites", strings.Trim(host, "*."), []string{fmt.Sprintf("hosts: %q", host), "redirect: " + to}}
	}
	s.serve(pool("main", s.member("m")), site("pool.test", "main"),
		redirecting("*.a.test", `"https://{host}{uri}"`),
		redirecting("b.test", `{to: "{path}/%25%REQ(host)%{query}#top", status: 308}`),
		redirecting("c.test", `"{protocol}://{host}:8443/new{path}"`))
	for _, test := range []struct{ host, uri, want string }{
		{"www.a.test", "/a%0d%0aSet-Cookie:%20b?c=%25&{host}", "301 https://www.a.test/a%0d%0aSet-Cookie:%20b?c=%25&{host}"},
		{"WWW.a.test:8080", "//other.test/", "301 https://www.a.test//other.test/"},
		{"b.test", "/a", "308 /a/%25%REQ(host)%#top"},
		{"b.test", "/a?b=?c", "308 /a/%25%REQ(host)%?b=?c#top"},
		{"c.test:80", "/%REQ(cookie)%?a", "301 http://c.test:8443/new/%REQ(cookie)%"},
		{"b.test", "//other.test", "400 "},
		{"b.test", `/\other.test`, "400 "},
		{"b.test", "/" + strings.Repeat("a", 9000), "414 "},
	} {
		r := lab.Request{Host: test.host, URI: test.uri}
		response := s.send(r)
		equal(s, r.URL(), fmt.Sprint(response.Status, " ", response.Header.Get("Location")), test.want)
		if response.Status/100 == 3 {
			local := s.where([]lab.Request{r})[0].Local
			equal(s, "where "+r.URL(), fmt.Sprint(local.Status, " ", local.Location), test.want)
		}
	}
	for _, host := range []string{"www.a.test:@other.test", "other.test/.a.test", "other.test?.a.test", `other.test\.a.test`, "other.test;.a.test", "c.test:1@other.test"} {
		if response := s.send(lab.Request{Host: host, URI: "/"}); response.Status < 400 {
			s.Errorf("Host %s got %d to %s", host, response.Status, response.Header.Get("Location"))
		}
	}
}
