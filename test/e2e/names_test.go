package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"ringkeeper/test/lab"
)

func aRecords(name string, members ...*lab.Member) (records []string) {
	for _, m := range members {
		records = append(records, fmt.Sprintf("%s. 1 A %s", name, m.IP()))
	}
	return records
}

func TestEachAddressOfANameIsAMember(t *testing.T) {
	s := newScenario(t)
	m := []*lab.Member{s.member(""), s.member(""), s.member(""), s.member("")}
	zone := s.dns(aRecords("a.test", m[:3]...)...)
	s.serve(pool("main", entry(fmt.Sprintf("a.test:%d", m[0].Port())), entry("never.test"), checked))
	s.servedBy(s.owners(keys(200)), m[:3]...)
	s.checkMoves("an address takes another's place", []*lab.Member{m[0], m[3]}, func() {
		s.must(zone.Set(aRecords("a.test", m[1:]...)...))
		s.await("up", m[3])
		s.until("the old one has gone", func() bool { return len(s.poolStatus("main").Members) == 4 })
		s.settle()
	})

	stale := func(cause string) {
		s.until("stale after "+cause, func() bool {
			_, rest, _ := strings.Cut(s.verdict("main", m[1]).Reason, "stale")
			return strings.Contains(rest, cause)
		})
	}
	s.checkMoves("DNS fails", nil, func() {
		zone.Fail(dns.RcodeServerFailure)
		stale("SERVFAIL")
		s.must(zone.Set())
		stale("NXDOMAIN")
		zone.Fail(lab.Silence)
		s.kill()
		s.start()
	})
	s.servedBy(s.owners(keys(200)), m[1:]...)
}

func TestANamedMemberKeepsItsKeysOnANewAddress(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	relocated := s.member("m1")
	zone := s.dns(aRecords("one.test", m[0])...)
	s.serve(pool("main", entry(fmt.Sprintf(`{name: m1, address: "one.test:%d"}`, m[0].Port())), m[1:], checked))
	s.checkMoves("a new address", nil, func() {
		// A dropped address lingers only so long, so the new one is listed first.
		s.must(zone.Set(aRecords("one.test", m[0], relocated)...))
		s.until("it has been checked", func() bool { return relocated.Probes() >= 2 })
		s.must(zone.Set(aRecords("one.test", relocated)...))
		s.until("it is in use", func() bool { return relocated.Requests() > 0 })
	})
	equal(s, "address", s.verdict("main", relocated).Address, relocated.Addr)
}

func TestSRVTargetsAreMembers(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	var records []string
	for _, member := range m {
		records = append(records, aRecords(member.Name+".test", member)...)
		records = append(records, fmt.Sprintf("_http._tcp.test. 1 SRV 0 0 %d %s.test.", member.Port(), member.Name))
	}
	s.dns(records...)
	s.serve(pool("main", entry("srv://_http._tcp.test")))
	s.servedBy(s.owners(keys(100)), m...)
}

func TestSTONRoutes(t *testing.T) {
	s := newScenario(t)
	m := []*lab.Member{s.member(""), s.member("")}
	spare := s.member("spare")
	s.dns("a.test. 3600 A "+m[0].IP(), "a.test. 3600 A "+m[1].IP())
	name := fmt.Sprintf("a.test:%d", m[0].Port())
	setMode(lab.Sick, m[1], spare)
	s.serve(pool("main", entry(name), "standby: "+spare.Addr, "checks: {path: /health, interval: 1h}"))

	var answer struct {
		Origin []struct {
			VirtualHost          string
			Address, Address2    []map[string]string
			ActiveIP, InactiveIP []map[string]int
		}
	}
	s.must(s.xds.Get(s.ctx, "/monitoring/origin?vhost="+www, &answer))
	o := answer.Origin[0]
	equal(s, "VirtualHost", o.VirtualHost, www)
	equal(s, "Address", o.Address, []map[string]string{{name: "Active"}})
	equal(s, "Address2", o.Address2, []map[string]string{{spare.Addr: "Inactive"}})
	for _, ttl := range []int{o.ActiveIP[0][m[0].Addr], o.InactiveIP[0][m[1].Addr]} {
		equal(s, fmt.Sprintf("a TTL of %d is capped at a minute", ttl), ttl > 0 && ttl <= 60, true)
	}
	equal(s, "a literal", o.InactiveIP[1], map[string]int{spare.Addr: 0})

	for _, route := range []string{"/monitoring/origin", "/command/resetorigin"} {
		s.contains("an unknown host", fmt.Sprint(s.xds.Get(s.ctx, route+"?vhost=other.example", new(any))), "404")
	}
	m[1].Set(lab.Healthy)
	s.must(s.xds.Get(s.ctx, "/command/resetorigin?vhost="+www, new(any)))
	s.await("up", m...)
}
