package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"ringkeeper/test/lab"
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
		"query: {drop: [utm_*, gclid, '*.?d', 'a%[b]'], sort: true}\n    forward: key": {
			"/p?b=2&utm_source=x&a=1&b=1&&gclid": "/p?a=1&b=2&b=1", "/p?utm_=1": "/p", "/p?": "/p", "/p": "/p",
			"/p?x.id=1&xxid=2&a%[b]=3&UTM_a&gclid2": "/p?UTM_a&gclid2&xxid=2", "/p?a-=1&a=2&B=?": "/p?B=?&a=2&a-=1",
		},
		"query: {drop: utm_*}": {"/p?b&utm_a&a": "/p?b&utm_a&a"},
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
	equal(s, "a URL too long to rewrite", s.send(get("/files/%20"+strings.Repeat("a", 9000))).Status,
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

func TestHeaderRulesCopyKeyParts(t *testing.T) {
	s := newScenario(t)
	main := pool("main", s.member("m"))
	s.serve(main)
	const copies = `copy: {x-uid: "query:u.d", x-empty: "query:e", x-absent: "query:none", x-sid: "cookie:sid", x-old: "header:x-new",
       x-host: host, x-uri: uri, x-path: path, x-ip: client_ip, x-room: 'match:/rooms/(\d+)', x-none: 'match:/halls/(\d+)'}`
	const uri = "/a/rooms/12/rooms/3?uxd=0&xu.d=1&u.d=%0d%0a%REQ(host)%&u.d=2&e="
	// A rule that sets the Host runs in the script.
	for _, scripted := range []string{"", ", host: other.example"} {
		s.edit(main, site(www, "main", "headers: {"+copies+", set: {x-new: changed"+scripted+"}, remove: cookie}"))
		r := get(uri, `Cookie: a=1; sid="7 {client_ip}"`, "X-New: as sent", "X-Absent: forged", "X-None: forged")
		r.Host, r.From = www+":8080", loopback(7)
		got := s.echo(r).Header
		for name, want := range map[string][]string{
			"X-Uid": {"%0d%0a%REQ(host)%"}, "X-Sid": {"7 {client_ip}"}, "X-Old": {"as sent"}, "X-Host": {www}, "X-Uri": {uri},
			"X-Path": {"/a/rooms/12/rooms/3"}, "X-Ip": {"127.0.16.7"}, "X-Room": {"12"}, "X-Empty": nil, "X-Absent": nil, "X-None": nil,
		} {
			equal(s, name+scripted, got[name], want)
		}
	}
}

func TestOnlyRoutesThatNeedLuaRunIt(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.member("m")),
		site(www, "main", "headers: {set: {x-a: b}}", "routes: {match: {prefix: /lua}, ignore_case: true}"))
	const runs = `lua\..*executions$`
	s.owners(keys(20))
	equal(s, "scripts run", s.stats(runs).Sum(), 0)
	s.send(get("/lua/a"))
	s.send(get("/lua/A"))
	equal(s, "scripts run for the request that needs one", s.stats(runs).Sum(), 1)
}
