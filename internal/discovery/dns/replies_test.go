package dns

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"ringkeeper/internal/discovery"
	"ringkeeper/test/lab"
)

// quirk changes a sound reply before it is sent. It returns false to send nothing.
type quirk func(w dns.ResponseWriter, query, reply *dns.Msg) bool

// quirky starts a server for a zone on the given networks, and returns its address.
func quirky(t *testing.T, networks string, change quirk, zone ...string) string {
	t.Helper()
	sound := serving(t, zone...)
	l, err := lab.New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		if reply := sound.Reply(query); change(w, query, reply) {
			_ = w.WriteMsg(reply)
		}
	})
	addr := l.Addr()
	if err := l.ServeDNS(addr, handler, strings.Fields(networks)...); err != nil {
		t.Fatal(err)
	}
	return addr
}

func unchanged(dns.ResponseWriter, *dns.Msg, *dns.Msg) bool { return true }

func silent(dns.ResponseWriter, *dns.Msg, *dns.Msg) bool { return false }

func edit(change func(reply *dns.Msg)) quirk {
	return func(_ dns.ResponseWriter, _, reply *dns.Msg) bool {
		change(reply)
		return true
	}
}

func failing(rcode int) quirk {
	return edit(func(reply *dns.Msg) { reply.Rcode, reply.Answer = rcode, nil })
}

func overUDP(w dns.ResponseWriter) bool { return w.LocalAddr().Network() == "udp" }

func resolve(t *testing.T, conf, name string, servers ...string) discovery.Update {
	settings := parseResolvConf(conf, "", noEnv)
	settings.Servers = servers
	return Client{func() Settings { return settings }}.Lookup(t.Context(), discovery.Query{Name: name, SRV: name[0] == '_'})
}

func TestWhichRepliesPassAQuestionToTheNextServer(t *testing.T) {
	const first, second = "127.0.0.1:0 5s", "127.0.0.2:0 5s"
	var queries atomic.Int32
	referral := &dns.NS{Hdr: dns.RR_Header{Name: "test.", Rrtype: dns.TypeNS, Class: dns.ClassINET}, Ns: "ns.test."}
	for name, c := range map[string]struct {
		quirk      quirk
		conf, want string
	}{
		"SERVFAIL": {quirk: failing(dns.RcodeServerFailure), want: second},
		"REFUSED":  {quirk: failing(dns.RcodeRefused), want: second},
		"FORMERR":  {quirk: failing(dns.RcodeFormatError), want: second},
		"silence":  {quirk: silent, conf: "options timeout:1 attempts:5", want: second},
		"NXDOMAIN": {quirk: failing(dns.RcodeNameError), want: errNoName.Error()},
		"no data":  {quirk: failing(dns.RcodeSuccess), want: errEmpty.Error()},
		"no data and no authority": {want: second, quirk: edit(func(r *dns.Msg) {
			r.Authoritative, r.Answer = false, nil
		})},
		"a referral": {want: second, quirk: edit(func(r *dns.Msg) {
			r.Authoritative, r.Answer, r.Ns = false, nil, []dns.RR{referral}
		})},
		"another case": {want: first, quirk: edit(func(r *dns.Msg) { r.Question[0].Name = "A.TEST." })},
		"no EDNS": {want: first, quirk: func(_ dns.ResponseWriter, query, r *dns.Msg) bool {
			if query.IsEdns0() != nil {
				r.Rcode, r.Question, r.Answer = dns.RcodeFormatError, nil, nil
			}
			return true
		}},
		"stray packets first": {want: first, quirk: func(w dns.ResponseWriter, query, _ *dns.Msg) bool {
			stray := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
			stray.Question[0].Name = "other.test."
			_, _ = w.Write([]byte("noise"))
			return w.WriteMsg(query) == nil && w.WriteMsg(stray) == nil
		}},
		"cut inside a record": {want: first, quirk: func(w dns.ResponseWriter, _, r *dns.Msg) bool {
			r.Truncated = overUDP(w) && len(r.Answer) > 0
			if packed, err := r.Pack(); err == nil && r.Truncated {
				_, _ = w.Write(packed[:len(packed)-2])
			}
			return !r.Truncated
		}},
		"use-vc": {conf: "options use-vc", want: first, quirk: func(w dns.ResponseWriter, _, _ *dns.Msg) bool {
			return !overUDP(w)
		}},
		"no-aaaa": {conf: "options no-aaaa single-request", want: first, quirk: edit(func(*dns.Msg) {
			if queries.Add(1) > 1 {
				t.Error("no-aaaa: a second question was asked")
			}
		})},
	} {
		servers := []string{quirky(t, "udp tcp", c.quirk, "a.test. 5 A 127.0.0.1"), serving(t, "a.test. 5 A 127.0.0.2").Addr}
		if got := show(resolve(t, c.conf, "a.test", servers...)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAttemptsAndRotate(t *testing.T) {
	var queries atomic.Int32
	flaky := quirky(t, "udp", edit(func(r *dns.Msg) {
		if queries.Add(1) <= 3 {
			r.Rcode, r.Answer = dns.RcodeServerFailure, nil
		}
	}), "a.test. 5 A 127.0.0.1")
	if u := resolve(t, "options no-aaaa", "a.test", flaky); u.Failure != flaky+" answered SERVFAIL" || queries.Load() != 2 {
		t.Errorf("got %q after %d questions, want SERVFAIL after 2", show(u), queries.Load())
	}
	if u := resolve(t, "options no-aaaa", "a.test", flaky); len(u.TTLs) != 1 {
		t.Errorf("the second attempt succeeds: got %q", show(u))
	}

	other, seen := serving(t, "a.test. 5 A 127.0.0.2").Addr, map[string]bool{}
	for i := 0; i < 100 && len(seen) < 2; i++ {
		seen[show(resolve(t, "options rotate", "a.test", flaky, other))] = true
	}
	if len(seen) != 2 {
		t.Errorf("with rotate: got only %v", seen)
	}
}

func TestWhichRepliesPassTheTurnAlongTheSearchList(t *testing.T) {
	for name, c := range map[string]struct {
		quirk   quirk
		skipped bool
	}{
		"NXDOMAIN": {failing(dns.RcodeNameError), false},
		"no data":  {failing(dns.RcodeSuccess), false},
		"SERVFAIL": {failing(dns.RcodeServerFailure), true},
		"REFUSED":  {failing(dns.RcodeRefused), true},
		"silence":  {silent, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := quirky(t, "udp tcp", func(w dns.ResponseWriter, query, reply *dns.Msg) bool {
				return !strings.HasSuffix(query.Question[0].Name, ".near.") || c.quirk(w, query, reply)
			}, "a.test. 5 A 127.0.0.2", "_s.test. 5 SRV 0 0 80 a.test.")
			for _, name := range []string{"a.test", "_s.test"} {
				u := resolve(t, "search near far\noptions ndots:5 timeout:1", name, server)
				if len(u.TTLs) != 1 || u.FullName != name+"." || len(u.Gaps) > 0 || (len(u.Skipped) == 1) != c.skipped {
					t.Errorf("%s: got %+v", name, u)
				}
			}
		})
	}
}

func TestASlowAnswerStillBeatsALaterNameOfTheSearchList(t *testing.T) {
	t.Parallel()
	laterAsked := make(chan struct{})
	server := quirky(t, "udp", edit(func(r *dns.Msg) {
		if r.Question[0].Name == "a.far." {
			close(laterAsked)
		}
		<-laterAsked
	}), "a.near. 5 A 127.0.0.1", "a.far. 5 A 127.0.0.2")
	if got := show(resolve(t, "search near far\noptions no-aaaa timeout:30", "a", server)); got != "127.0.0.1:0 5s" {
		t.Errorf("got %q", got)
	}
}

func TestAFailureNamesItsCause(t *testing.T) {
	server := quirky(t, "udp tcp", edit(func(r *dns.Msg) {
		if r.Question[0].Name == "gone.test.far." {
			r.Rcode = dns.RcodeRefused
		}
	}), "zero.near. 5 A 0.0.0.0", "zero.far. 5 A 127.0.0.2", "_s.test. 5 SRV 0 0 0 .")
	for name, want := range map[string]string{
		"gone.test": "no such name (NXDOMAIN); as gone.test.far: " + server + " answered REFUSED",
		"zero":      "as zero.near: " + errUnusable.Error(),
		"_s.test":   errUnusable.Error(),
	} {
		if got := show(resolve(t, "search near far", name, server)); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

// trimming sends three records of an answer over UDP, each time the next three, and does not say so.
func trimming() quirk {
	var turn atomic.Int32
	return func(w dns.ResponseWriter, _, reply *dns.Msg) bool {
		if overUDP(w) && len(reply.Answer) > 3 {
			from := int(turn.Add(3)) % len(reply.Answer)
			reply.Answer = slices.Concat(reply.Answer[from:], reply.Answer)[:3]
		}
		return true
	}
}

func TestTrimmedAnswersLoseNoMember(t *testing.T) {
	const targets = 30
	var zone []string
	for i := range targets {
		ip := netip.AddrFrom4([4]byte{127, 0, 1, byte(i)})
		zone = append(zone, fmt.Sprintf("_s.test. 0 SRV 0 0 80 m%d.test.", i),
			fmt.Sprintf("m%d.test. 0 A %s", i, ip), fmt.Sprintf("all.test. 0 A %s", ip))
	}
	for _, name := range []string{"_s.test", "all.test"} {
		if u := resolve(t, "", name, quirky(t, "udp tcp", trimming(), zone...)); len(u.TTLs) != targets {
			t.Errorf("%s: got %d addresses, want %d", name, len(u.TTLs), targets)
		}

		server := quirky(t, "udp", trimming(), zone...)
		var entry discovery.Listing
		for range 3 {
			entry = entry.With(resolve(t, "", name, server))
		}
		if got := len(entry.At(time.Now().Add(time.Second)).Records); got != targets {
			t.Errorf("%s without TCP: got %d addresses, want %d", name, got, targets)
		}

		if u := resolve(t, "", name, quirky(t, "udp", unchanged, zone[:9]...)); len(u.TTLs) != 3 || u.Partial {
			t.Errorf("%s, whole and without TCP: got %+v", name, u)
		}
	}
}
