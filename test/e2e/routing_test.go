package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"ringkeeper/test/lab"
)

func TestHostSpellingChangesNoOwner(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("all", "pools: [a, b]"), pool("a", s.members("a", 3)), pool("b", s.members("b", 3)))
	want := s.owners(keys(60))
	for host, forwarded := range map[string]string{
		"WWW.Example.COM": www, www + ".": www, www + ":80": www, "WWW.example.com.:80": www,
		www + ":8080": www + ":8080", "Www.example.com.:8080": www + ":8080",
	} {
		requests := lab.Keys(host, 60)
		s.sameOwners(host, s.owners(requests), want)
		s.sameOwners("where "+host, s.predicted(requests), want)
		equal(s, "the member's Host for "+host, s.echo(requests[0]).Host, forwarded)
	}
}

func TestHostPicksTheSite(t *testing.T) {
	s := newScenario(t)
	file := []part{
		pool("exact", s.member("exact")), pool("suffix", s.member("suffix")), pool("rest", s.member("rest")),
		site(www, "exact"), site("*.example.com", "suffix"),
	}
	ask := func(host string) lab.Response { return s.send(lab.Request{Host: host, URI: "/"}) }
	s.serve(file...)
	equal(s, www, ask(www).Member(), "exact")
	equal(s, "a.b.example.com", ask("a.b.example.com").Member(), "suffix")
	for _, host := range []string{"example.com", "Unknown.test:80", s.edge} {
		equal(s, "status for "+host, ask(host).Status, http.StatusNotFound)
	}
	s.edit(append(file, site("*", "rest"))...)
	equal(s, "example.com, once * is claimed", ask("example.com").Member(), "rest")
}

func TestRoutesAreTriedInOrder(t *testing.T) {
	s := newScenario(t)
	pages, api, video := s.members("page", 3), s.members("api", 3), s.members("video", 1)
	s.serve(pool("pages", pages), pool("api", api), pool("video", video), site(www, "pages",
		"routes: [{match: {prefix: /api/video/}, pool: video}, {match: {prefix: /api/}, pool: api, key: query:uid}]"))
	uris := func(format string) []lab.Request {
		return vary(60, func(i int, r *lab.Request) { r.URI = fmt.Sprintf(format, i) })
	}
	s.servedBy(s.owners(uris("/api/video/%d")), video...)
	s.servedBy(s.owners(uris("/API/%d")), pages...)
	s.servedBy(s.owners(uris("/api/?uid=%d")), api...)
	equal(s, "members serving one uid", len(s.owners(uris("/api/%d?uid=7")).Count()), 1)
	s.servedBy(s.owners(slices.Repeat([]lab.Request{get("/api/no-key")}, 100)), api...)
}

func TestRequestReachesTheMemberAsSent(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.member("m")))
	sent := withMethod("POST", get("/a//b/../%2fc%20?q=%41&q", `X-Note: 100% "as typed"`))
	got := s.echo(sent)
	equal(s, "request", []string{got.Method, got.URI, got.Body}, []string{sent.Method, sent.URI, sent.Body})
	equal(s, "header", got.Header.Get("X-Note"), `100% "as typed"`)
}

func TestGroupsGetOnlyWhatTheirListenersUse(t *testing.T) {
	s := newScenario(t)
	front := s.members("front", 2)
	shield := s.members("shield", 2)
	inner := s.lab.Addr()
	s.serve(pool("front", front), pool("shield", shield),
		listener("edge", s.edge, "groups: default"), site(www, "front", "listeners: edge"),
		listener("inner", inner, "groups: inner"), site("*", "shield", "listeners: inner"))
	if _, err := lab.Send(s.ctx, inner, get("/")); err == nil {
		s.Error("an Envoy outside the group listens on its address")
	}
	equal(s, "members known to the edge", s.stats(`^cluster\.(front|shield)\.membership_healthy$`),
		lab.Stats{"cluster.front.membership_healthy": 2})

	equal(s, "group", s.proxyStatus(s.proxy("inner")).Group, "inner")
	s.servedBy(s.owners(keys(50)), front...)
	s.servedBy(s.ownersAt(inner, keys(50)), shield...)
	s.sameOwners("where --listener", s.predicted(keys(50), "--listener", "inner"), s.ownersAt(inner, keys(50)))
}
