package e2e

import (
	"fmt"
	"net/netip"
	"net/url"
	"testing"

	"ringkeeper/test/lab"
)

func TestWhereAgreesOnARing(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 9)
	unnamed := s.member("")
	s.serve(pool("main", m[2:], weighted(m[0], 2), weighted(m[1], 0.37), unnamed))
	owners := s.owners(keys(20000))
	s.servedBy(owners, append(m, unnamed)...)
	s.sameOwners("Envoy against where", owners, s.predicted(keys(20000)))
	s.sameOwners("Envoy against where -f", owners[:1000], s.predicted(keys(1000), "-f", s.xds.File))
}

func TestWhereAgreesOnMaglev(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 10)
	s.serve(pool("main", m[2:], weighted(m[0], 2), weighted(m[1], 0.37), "balance: maglev", checked))
	s.sameOwners("Envoy against where", s.owners(keys(3000)), s.predicted(keys(3000)))

	s.failChecks(m[0])
	owners := s.owners(keys(1000))
	s.servedBy(owners, m[1:]...)
	s.sameOwners("with a member down", owners, s.predicted(keys(1000)))
}

func TestWhereAgreesOnEveryKeyPart(t *testing.T) {
	s := newScenario(t)
	// A compound pool hashes twice: in the route, then in the child's ring or table.
	pools := []part{
		pool("all", "pools: [a, b]"), pool("a", s.members("a", 3)), pool("b", s.members("b", 3), "balance: maglev"),
	}
	s.serve(pools...)
	requests := vary(150, func(i int, r *lab.Request) {
		r.Host = fmt.Sprintf("h%d.example.com", i)
		r.URI = fmt.Sprintf("/a%%20b//%d?xuid=1&uid=u%%2F+%d&uid=second", i, i)
		r.Header = []string{fmt.Sprintf("X-Tenant: t %d", i), fmt.Sprintf("Cookie: xsid=1; sid=s%d; z=2", i)}
		r.From = netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + i)})
	})
	for _, key := range []string{
		"host", "uri", "path", "query:uid", "header:x-tenant", "cookie:sid", "client_ip",
		"cookie:absent, path, query:absent, header:absent, host", "client_ip, cookie:sid, header:X-Tenant, query:uid",
	} {
		s.edit(append(pools, site("*.example.com", "all", "key: ["+key+"]"))...)
		owners := s.owners(requests)
		equal(s, key+": members serving", len(owners.Count()), 6)
		s.sameOwners(key+": Envoy against where", owners, s.ownersOneByOne(requests))
	}
}

// ownersOneByOne asks /v1/where about each request, with its own headers and client.
func (s *scenario) ownersOneByOne(requests []lab.Request) (owners lab.Owners) {
	s.Helper()
	for _, r := range requests {
		var answer lab.Answer
		query := url.Values{"url": {r.URL()}, "header": r.Header, "client": {r.From.String()}}
		s.must(s.xds.Get(s.ctx, "/v1/where?"+query.Encode(), &answer))
		owners = append(owners, answer.Member)
	}
	return owners
}

func TestWhereAgreesOnOddValues(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.members("m", 5)),
		site(www, "main", "key: [header:x-tenant, cookie:sid, query:uid, client_ip, path]"))
	queries := []string{
		"", "?", "?uid", "?uid=", "?UID=1", "?a=uid=1", "?&&uid=a=b&", "?u%69d=1", "?uid=a?b", "?a=1;uid=2",
	}
	for _, header := range [][]string{
		{"X-Tenant: b", "X-Tenant: a", "Cookie: a=1", "Cookie: sid=2; sid=3"},
		{"X-Tenant:", "Cookie: sid="},
		{"X-Tenant: b, a", `Cookie: SID=1;sid="quoted"`},
	} {
		flags := []string{"--client", "127.0.0.7"}
		for _, line := range header {
			flags = append(flags, "-H", line)
		}
		requests := vary(100, func(i int, r *lab.Request) {
			*r = get(fmt.Sprintf("/%d%s", i, queries[i%len(queries)]), header...)
			r.From = netip.MustParseAddr("127.0.0.7")
		})
		s.sameOwners(fmt.Sprintf("Envoy against where with %q", header), s.owners(requests),
			s.predicted(requests, flags...))
	}
}
