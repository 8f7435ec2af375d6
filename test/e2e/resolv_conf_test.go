package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ringkeeper/test/lab"
)

// dnsmasq is a DNS server in a namespace, whose A records a test can change.
type dnsmasq struct {
	*lab.Process
	s     *scenario
	hosts string
}

// dnsmasq adds an address to the namespace and serves DNS on it, with a TTL of a second.
func (s *scenario) dnsmasq(namespace *lab.Namespace, ip string, flags ...string) dnsmasq {
	s.Helper()
	s.must(namespace.AddAddress(netip.MustParseAddr(ip)))
	hosts, err := s.lab.WriteFile("hosts-"+ip, "")
	s.must(err)
	p, err := s.lab.Dnsmasq(s.ctx, ip, append(flags, "--local-ttl=1", "--addn-hosts="+hosts)...)
	s.must(err)
	return dnsmasq{p, s, hosts}
}

// set replaces the A records, and waits until they are served.
func (d dnsmasq) set(records map[string]*lab.Member) {
	d.s.Helper()
	var text strings.Builder
	for name, m := range records {
		fmt.Fprintln(&text, m.IP(), name)
	}
	readings := func() int { return strings.Count(d.Log(), "read "+d.hosts) }
	d.s.until("dnsmasq has started", func() bool { return readings() > 0 })
	before := readings()
	d.s.must(lab.Save(d.hosts, text.String()))
	d.s.must(d.Signal(syscall.SIGHUP))
	d.s.until("dnsmasq has read its records", func() bool { return readings() > before })
}

// awaitOnly waits until a pool has one member, up and at m's address.
func (s *scenario) awaitOnly(pool string, m *lab.Member) {
	s.Helper()
	s.must(lab.Until(s.ctx, func() error {
		members := s.poolStatus(pool).Members
		if len(members) != 1 || members[0].Address != m.Addr || members[0].State != "up" {
			return fmt.Errorf("%s has %+v, want only %s", pool, members, m.Addr)
		}
		return nil
	}))
	s.settle()
}

func TestNamesFollowAPodsResolvConf(t *testing.T) {
	inNamespace(t, func(s *scenario, namespace *lab.Namespace) {
		const targets = 60 // too many for one UDP packet
		first, second, third := s.member(""), s.member(""), s.member("")
		flags := []string{"--local=/test/", "--local=/local/", "--cname=alias.example.test,cache.example.test"}
		for i := range targets {
			flags = append(flags, fmt.Sprintf("--host-record=m%d.example.test,127.0.1.%d", i, i+1),
				fmt.Sprintf("--srv-host=_http._tcp.cache.web.svc.cluster.local,m%d.example.test,80", i))
		}
		server := s.dnsmasq(namespace, "10.96.0.10", flags...)
		server.set(map[string]*lab.Member{"cache.example.test": first})
		s.must(namespace.SetFile("/etc/hosts", ""))
		s.must(namespace.SetFile("/etc/resolv.conf",
			"search web.svc.cluster.local svc.cluster.local cluster.local\nnameserver 10.96.0.10\noptions ndots:5\n"))

		at := func(name string) entry { return entry(fmt.Sprintf("%s:%d", name, first.Port())) }
		s.serve(pool("main", at("Cache.Example.test"), checked), pool("alias", at("alias.example.test"), checked),
			pool("srv", entry("srv://_http._tcp.cache")), site(www, "main"), site("a.test", "alias"), site("b.test", "srv"))
		s.awaitOnly("main", first)
		s.until("every SRV target is a member", func() bool { return len(s.poolStatus("srv").Members) == targets })

		s.Log("the old address expires, though the search list gave NXDOMAIN first")
		server.set(map[string]*lab.Member{"cache.example.test": second})
		s.awaitOnly("main", second)
		s.awaitOnly("alias", second)
		s.servedBy(s.owners(keys(20)), second)

		s.Log("the hosts file wins over DNS")
		s.must(namespace.SetFile("/etc/hosts", third.IP()+" other CACHE.example.test\n"))
		s.awaitOnly("main", third)
	})
}

func TestNamesOutliveFailingServersAndSearchDomains(t *testing.T) {
	inNamespace(t, func(s *scenario, namespace *lab.Namespace) {
		near, far := s.member(""), s.member("")
		// Each server refuses the domains of the other, and nothing listens on 127.0.0.9.
		nearServer := s.dnsmasq(namespace, "10.0.0.1", "--local=/near.test/")
		farServer := s.dnsmasq(namespace, "10.0.0.2", "--local=/far.test/")
		nearServer.set(map[string]*lab.Member{"cache.near.test": near})
		farServer.set(map[string]*lab.Member{"cache.far.test": far})
		const conf = "nameserver 127.0.0.9\nnameserver 10.0.0.1\nnameserver 10.0.0.2\n"
		s.must(namespace.SetFile("/etc/hosts", ""))
		s.must(namespace.SetFile("/etc/resolv.conf", conf+"search refused.test near.test far.test\n"))
		s.serve(pool("main", entry(fmt.Sprintf("cache:%d", near.Port())), checked))
		s.awaitOnly("main", near)

		s.Log("the name keeps its meaning while its server is dead, even across a restart")
		s.killProcess(nearServer.Process)
		s.until("the address is stale", func() bool {
			return slices.ContainsFunc(s.poolStatus("main").Members, func(v lab.Verdict) bool {
				return strings.Contains(v.Reason, "stale") && strings.Contains(v.Reason, "as cache.near.test")
			})
		})
		s.stop(s.xds.Process)
		lookups := func() int { return strings.Count(farServer.Log(), "query[A] cache.far.test") }
		before := lookups()
		s.start()
		s.until("the name has been looked up again", func() bool { return lookups() > before+1 })
		s.awaitOnly("main", near)
		s.servedBy(s.owners(keys(20)), near)

		s.Log("an edit of the search list applies")
		s.must(namespace.SetFile("/etc/resolv.conf", conf+"search far.test\noptions use-vc\n"))
		s.awaitOnly("main", far)
	})
}
