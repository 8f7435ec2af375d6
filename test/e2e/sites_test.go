package e2e

import (
	"fmt"
	"slices"
	"testing"

	"ringkeeper/test/lab"
)

func TestSitesThatShareRoutesKeepTheirOwnersAndHotURLs(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	hostOf := func(i int) string { return fmt.Sprintf("s%d.example.com", i) }
	parts := []part{
		pool("main", "pools: [a, b]", "hot: true"), pool("a", m[:2]), pool("b", m[2:]),
		site("*.example.com", "main"), site("own.example.com", "b"),
	}
	for i := range 200 {
		parts = append(parts, site(hostOf(i), "main"))
	}
	s.serve(parts...)
	hosts := []string{hostOf(0), hostOf(199), "S7.Example.com:80", "unlisted.example.com", "own.example.com"}
	requests := vary(200, func(i int, r *lab.Request) { r.Host = hosts[i%len(hosts)] })
	s.sameOwners("the owners", s.owners(requests), s.predicted(requests))

	viral, sibling := lab.Request{Host: hostOf(42), URI: "/viral"}, lab.Request{Host: hostOf(43), URI: "/viral"}
	load := s.steadyLoad(withViral(viral))
	s.until("the URL is spread", func() bool { return s.busiest().Spread })
	load.Stop()
	s.settle()
	s.servedBy(s.owners(slices.Repeat([]lab.Request{viral}, 100)), m...)
	s.contains("where", s.output("where", viral.URL()), "it is spread")
	equal(s, "members that get that path of another site", len(s.owners(slices.Repeat([]lab.Request{sibling}, 30)).Count()), 1)
}
