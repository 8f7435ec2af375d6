package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"ringkeeper/internal/lab"
	"ringkeeper/internal/testseed"
)

func loopback(last byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 16, last}) }

func TestURLsAsMembersGetThem(t *testing.T) {
	s := newScenario(t)
	main := pool("main", s.members("m", 5))
	s.serve(main)
	const rewrites = `rewrite: [{pattern: /files/(.*), to: /$1}, {pattern: '/pic/(.*\.(jpg|png).*)', to: "/#1/mark"},
      {pattern: '/x(.*)', to: '$1\$$%25'}, {pattern: '/(?:[a-z]{1,40}/){9}', to: /deep}]`
	for settings, cases := range map[string]map[string]string{
		"ignore_case: true\n    key: [host, path]":                   {"/Art/BANNER.png?v=2": "/Art/BANNER.png?v=2"},
		"ignore_case: true\n    key: [host, path]\n    forward: key": {"/Art/BANNER.png?v=2": "/art/banner.png"},
		"key: [path, query:b, query:a]\n    forward: key":            {"/P?a=1&c=2&b&a=3": "/P?b=&a=1", "/P?": "/P"},
		"ignore_case: true\n    forward: key":                        {"/P?Q=%2F": "/p?Q=%2F"},
		rewrites: {
			"/files/1.2?a=b": "/1.2?a=b", "/pic/a.jpg?d=1": "/a.jpg?d=1/mark", "/a/files/1": "/a/files/1",
			"/xy": `/y\$%25`, "/x/y": `/y\$%25`,
		},
	} {
		s.edit(main, site(www, "main", settings))
		for sent, want := range cases {
			equal(s, settings+": "+sent, s.echo(get(sent)).URI, want)
		}
	}
	s.edit(main, site(www, "main", "rewrite: {pattern: /files/(.*), to: /$1}"))
	equal(s, "a URL too long to rewrite", s.send(get("/files/"+strings.Repeat("a", 9000))).Status,
		http.StatusRequestURITooLong)
}

func TestRewritingMovesNoKey(t *testing.T) {
	s := newScenario(t)
	pools := []part{pool("all", "pools: [a, b]"), pool("a", s.members("a", 3)), pool("b", s.members("b", 3))}
	s.serve(pools...)
	s.checkMoves("a rewrite and a new Host", nil, func() {
		s.edit(append(pools,
			site(www, "all", "rewrite: {pattern: '.*', to: /same}", "headers: {set: {Host: origin.example}}"))...)
	})
	forged := vary(100, func(_ int, r *lab.Request) {
		r.Header = []string{"X-Ringkeeper-Key-0: a", "x-ringkeeper-key-1: b"}
	})
	s.sameOwners("with forged key headers", s.owners(forged), s.owners(keys(100)))

	s.edit(append(pools, site(www, "all", "ignore_case: true", "key: [host, path]"))...)
	upper := vary(100, func(i int, r *lab.Request) {
		r.Host, r.URI = "WWW.example.com", fmt.Sprintf("/Art/BANNER%d.png?v=2", i)
	})
	s.sameOwners("another case", s.owners(upper), s.owners(vary(100, func(i int, r *lab.Request) {
		r.URI = fmt.Sprintf("/art/banner%d.png", i)
	})))
}

func TestHeaderRules(t *testing.T) {
	s := newScenario(t)
	main := pool("main", s.member("m"))
	s.serve(main)
	const typed = `100% "%REQ(a)%" {x} %% \1 ]]`
	// Without a match the route applies the rules. With one, the Lua script does.
	for _, match := range []string{"", "match: {prefix: /, regex: '/v/.*', client: 127.0.16.*}, "} {
		s.edit(main, site(www, "main", fmt.Sprintf(`headers: [
      {%sset: {x-set: new, x-typed: '%s', x-from: "{protocol} {client_ip}", x-gone: a, x-empty: ""},
       add: {x-add: two}, remove: If-None-Match},
      {add: {x-set: more}, remove: x-gone, last: true},
      {set: {x-late: a}}]`, match, typed)))
		r := get("/v/a", "X-Set: old", "X-Add: one", `If-None-Match: "a"`)
		r.From = loopback(7)
		got := s.echo(r).Header
		for name, want := range map[string][]string{
			"X-Set": {"new", "more"}, "X-Add": {"one", "two"}, "X-Typed": {typed}, "X-From": {"http 127.0.16.7"},
			"X-Empty":       {""},
			"If-None-Match": nil, "X-Gone": nil, "X-Late": nil,
		} {
			equal(s, match+name, got[name], want)
		}
	}
	equal(s, "a rule that does not match", s.echo(get("/v/a", "X-Set: old")).Header["X-Set"], []string{"old", "more"})
}

func TestOnlyRoutesThatNeedLuaRunIt(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.member("m")),
		site(www, "main", "headers: {set: {x-a: b}}", "routes: {match: {prefix: /lua}, ignore_case: true}"))
	const runs = `lua\..*executions$`
	s.owners(keys(20))
	equal(s, "scripts run", s.stats(runs).Sum(), 0)
	s.send(get("/lua"))
	equal(s, "scripts run for the route that needs one", s.stats(runs).Sum(), 1)
}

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
		"cookie: sid",
		"client: " + d.one("127.0.16.*", "127.0.16.128/26", `["2001:db8::/47", "::1"]`, "127.0.0.0/20"),
	}
	d.Shuffle(len(conditions), func(i, j int) { conditions[i], conditions[j] = conditions[j], conditions[i] })
	return "match: {" + strings.Join(conditions[:1+d.IntN(2)], ", ") + "}"
}

func (d generator) handling() []string {
	key := append(d.some(3, "host", "query:v", "query:u", "header:x-tier", "cookie:sid", "client_ip"),
		d.one("uri", "path"))
	return append(d.some(2, "ignore_case: "+d.one("true", "false"), "forward: "+d.one("key", "original"),
		`rewrite: [{pattern: '/a/(.*)', to: /r/$1}, {pattern: '/(.)/([^?]*).*', to: "/#2?from=#1"}]`,
		fmt.Sprintf("headers: [{%s, set: {host: other.example}, last: true}, "+
			"{%s, set: {host: third.example, x-tier: x}, remove: cookie}]", d.match(), d.match()),
	), "pool: "+d.one("all", "a", "b"), "key: ["+strings.Join(key, ", ")+"]")
}

func (d generator) request() lab.Request {
	return lab.Request{
		Method: d.one("GET", "GET", "PUT"), Host: d.one(www, "WWW.Example.com"), From: loopback(byte(1 + d.IntN(250))),
		URI: d.one("/a/", "/A/", "/B/", "/b/c/") + d.one("x.mp4", "X.png", fmt.Sprint(d.IntN(999))) + d.one("", "?",
			"?v=1", "?u&v=2&v=3", "?V=.mp4"),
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
			routes = append(routes, "{"+strings.Join(append(d.handling(), d.match()), ", ")+"}")
		}
		s.edit(append(parts,
			part{"sites", "www", append(d.handling(), "hosts: "+www, "routes: ["+strings.Join(routes, ", ")+"]")})...)
		for range 60 {
			r := d.request()
			var want struct{ Member, Forwarded string }
			query := url.Values{"url": {r.URL()}, "method": {r.Method}, "header": r.Header, "client": {r.From.String()}}
			s.must(s.xds.Get(s.ctx, "/v1/where?"+query.Encode(), &want))
			if want.Forwarded == "" {
				want.Forwarded = www + r.URI
			}
			r.Header = append(r.Header, lab.EchoHeader+": 1")
			var echo lab.Echo
			response := s.send(r)
			err := json.Unmarshal([]byte(response.Body), &echo)
			if err != nil || response.Member() != want.Member || echo.Host+echo.URI != want.Forwarded {
				s.Fatalf("seed %d, %+v: %s got %s%s (%v), and where says %+v", seed, r, response.Member(), echo.Host,
					echo.URI, err, want)
			}
		}
	}
}
