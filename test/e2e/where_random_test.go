package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"

	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

// generator makes random parts of sites and requests.
type generator struct{ *rand.Rand }

func (d generator) one(choices ...string) string { return choices[d.IntN(len(choices))] }

// some returns each choice with a chance of one in odds.
func (d generator) some(odds int, choices ...string) (chosen []string) {
	for _, choice := range choices {
		if d.IntN(odds) == 0 {
			chosen = append(chosen, choice)
		}
	}
	return chosen
}

func (d generator) match() string {
	conditions := []string{
		"prefix: " + d.one("/a", "/B/", `"/a/x.mp4?v"`), "path: " + d.one(`"/*.mp4"`, `"*/?.png"`),
		"regex: " + d.one(`'/[ab]/.*\?.*v=\d'`, `'(?i)/b.*'`),
		"methods: " + d.one("GET", "[PUT, DELETE]"), "headers: {x-tier: " + d.one("gold", "true", "false", "tin") + "}",
		"cookie: sid", "cookie_prefix: " + d.one("s", "xs"),
		"client: " + d.one("127.0.16.*", "127.0.16.128/26", `["2001:db8::/47", "::1"]`, "127.0.0.0/20"),
	}
	d.Shuffle(len(conditions), func(i, j int) { conditions[i], conditions[j] = conditions[j], conditions[i] })
	return "match: {" + strings.Join(conditions[:1+d.IntN(2)], ", ") + "}"
}

func (d generator) handling() []string {
	key := append(d.some(3, "host", "query:v", "query:u", "header:x-tier", "cookie:sid", "client_ip", `'match:/([a-c])/'`, `'match:(\d*)$'`),
		d.one("uri", "path"))
	headers := d.one(
		"headers: [{%s, set: {host: other.example}, last: true}, {%s, set: {host: third.example, x-tier: x}, remove: cookie}]",
		"headers: [{%s, set: {x-a: one}, copy: {x-v: 'query:v'}, last: "+d.one("true", "false")+"}, {add: {x-a: two}}, {%s, remove: x-tier}]")
	return append(d.some(2, "ignore_case: "+d.one("true", "false"), "forward: "+d.one("key", "original"),
		"query: "+d.one("false", "{sort: true}", "{drop: [u*, '?']}", "{drop: utm_*, sort: true}"),
		"rewrite: "+d.one("[]", `[{pattern: '/a/(.*)', to: /r/$1}, {pattern: '/(.)/([^?]*).*', to: "/#2?from=#1"}]`,
			`[{pattern: '/b/c/(.*)', to: /$1}, {pattern: '^/B/(.*)$', to: /v1.2/$1}]`),
		fmt.Sprintf(headers, d.match(), d.match()),
	), "pool: "+d.one("all", "a", "a", "b"), "key: ["+strings.Join(key, ", ")+"]")
}

// answer returns a route's settings for a redirect or a fixed answer.
func (d generator) answer() []string {
	return []string{d.one("respond: 403", `redirect: "{protocol}://{host}/new{path}{query}"`, `redirect: {to: "{uri}", status: 307}`,
		`redirect: "https://other.example{uri}", rewrite: {pattern: '/a/(.*)', to: /$1}`)}
}

func (d generator) request() lab.Request {
	return lab.Request{
		Method: d.one("GET", "GET", "PUT"), Host: d.one(www, "WWW.Example.com"), From: loopback(byte(1 + d.IntN(250))),
		URI: d.one("/a/", "/A/", "/B/", "/b/c/") + d.one("x.mp4", "X.png", fmt.Sprint(d.IntN(999))) + d.one("", "?",
			"?v=1", "?u&v=2&v=3", "?V=.mp4", "?z=1&utm_a=2&&v=3&a"),
		Header: d.some(3, "X-Tier: gold", "X-Tier: tin", "Cookie: xsid=1", `Cookie: a=1; sid="7"`,
			"X-Forwarded-For: "+d.one("127.0.0.3", "127.0.16.130, 127.0.99.1", "2001:db8:1::5", "2001:db8:2::5", "::1",
				"nonsense")),
	}
}

func TestWhereAgreesOnRandomSites(t *testing.T) {
	s := newScenario(t)
	parts := []part{
		listener("edge", s.edge, "trusted_hops: 1"), pool("all", "pools: [a, b]"), pool("a", s.members("a", 4)),
		pool("b", s.members("b", 4), "balance: maglev"),
	}
	s.serve(parts...)
	for seed := range uint64(25) {
		d := generator{testseed.Rand(seed)}
		var routes []string
		for range 4 {
			settings := d.handling()
			if d.IntN(5) == 0 {
				settings = d.answer()
			}
			routes = append(routes, "{"+strings.Join(append(settings, d.match()), ", ")+"}")
		}
		s.edit(append(parts,
			part{"sites", "www", append(d.handling(), "hosts: "+www, "routes: ["+strings.Join(routes, ", ")+"]")})...)
		for range 60 {
			s.checkAgainstWhere(fmt.Sprint("seed ", seed), d.request())
		}
	}
}

// checkAgainstWhere also checks that no shortcut changes what a member gets. A content type keeps a request from all of them.
func (s *scenario) checkAgainstWhere(what string, r lab.Request) {
	s.Helper()
	var want lab.Answer
	query := url.Values{"url": {r.URL()}, "method": {r.Method}, "header": r.Header, "client": {r.From.String()}}
	s.must(s.xds.Get(s.ctx, "/v1/where?"+query.Encode(), &want))
	if want.Forwarded == "" {
		want.Forwarded = www + r.URI
	}
	var echoes [2]lab.Echo
	for i, r := range []lab.Request{r, in(r, "Content-Type: text/plain")} {
		response, echo := s.send(in(r, lab.EchoHeader+": 1")), &echoes[i]
		if want.Local.Status != 0 {
			equal(s, fmt.Sprint(what, r), fmt.Sprint(response.Status, response.Header.Get("Location")), fmt.Sprint(want.Local.Status, want.Local.Location))
			continue
		}
		err := json.Unmarshal([]byte(response.Body), echo)
		if err != nil || response.Member() != want.Member || echo.Host+echo.URI != want.Forwarded {
			s.Fatalf("%s, %+v: %s got %s%s (%v), and where says %+v", what, r, response.Member(), echo.Host, echo.URI, err, want)
		}
		maps.DeleteFunc(echo.Header, func(name string, _ []string) bool {
			return strings.HasPrefix(name, "X-Ringkeeper-") || name == "Content-Type"
		})
	}
	equal(s, fmt.Sprint(what, r, " by a shortcut"), echoes[0], echoes[1])
}
