package dns

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"ringkeeper/internal/discovery"
	"ringkeeper/test/lab"
)

func serving(t *testing.T, zone ...string) *lab.DNS {
	t.Helper()
	l, err := lab.New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	server, err := l.DNS()
	if err == nil {
		err = server.Set(zone...)
	}
	if err != nil {
		t.Fatal(err)
	}
	return server
}

func show(a discovery.Update) string {
	lines := []string{a.Failure}
	for r, ttl := range a.TTLs {
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s %s:%d %s", r.Target, r.IP, r.Port, ttl)))
	}
	slices.Sort(lines)
	return strings.TrimPrefix(strings.Join(lines, ", "), ", ")
}

func TestLookup(t *testing.T) {
	zone := []string{
		"a.test. 30 A 127.0.0.2", "a.test. 20 AAAA ::1", "www.test. 5 CNAME mid.test.", "mid.test. 60 CNAME a.test.",
		"loop.test. 5 CNAME loop.test.", "text.test. 5 TXT x", "short.corp.test. 9 A 127.0.0.3", "zero.test. 5 A 0.0.0.0",
		"_s.test. 7 SRV 0 0 81 Short.Corp.test.", "_s.test. 7 SRV 9 9 82 local.", "_s.test. 7 SRV 0 0 83 gone.test.",
	}
	for i := range 200 {
		zone = append(zone, fmt.Sprintf("big.test. 5 A 127.0.1.%d", i))
	}
	server, dir := serving(t, zone...), t.TempDir()
	for name, text := range map[string]string{
		"resolv.conf": "search other.test corp.test\n",
		"hosts":       "127.0.0.9 LOCAL alias # a.test\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	settings := System(filepath.Join(dir, "resolv.conf"), filepath.Join(dir, "hosts"))()
	settings.Servers = []string{server.Addr}
	client := Client{func() Settings { return settings }}

	for name, want := range map[string]string{
		"a.test":    "127.0.0.2:0 30s, ::1:0 20s",
		"www.test":  "127.0.0.2:0 5s, ::1:0 5s",
		"short":     "127.0.0.3:0 9s",
		"alias":     "127.0.0.9:0 2s",
		"_s.test":   "local 127.0.0.9:82 2s, short.corp.test 127.0.0.3:81 7s",
		"gone.test": errNoName.Error(),
	} {
		if got := show(client.Lookup(t.Context(), discovery.Query{Name: name, SRV: name[0] == '_'})); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	for name, want := range map[string]int{"big.test": 200, "loop.test": 0, "text.test": 0, "zero.test": 0} {
		if a := client.Lookup(t.Context(), discovery.Query{Name: name}); len(a.TTLs) != want || (a.Failure == "") != (want > 0) {
			t.Errorf("%s: got %d addresses and %q, want %d", name, len(a.TTLs), a.Failure, want)
		}
	}
}

func TestTheNextServerStandsInForOneThatFails(t *testing.T) {
	broken, sound := serving(t), serving(t, "a.test. 30 A 127.0.0.2")
	broken.Fail(dns.RcodeServerFailure)
	client := Client{Only([]netip.AddrPort{netip.MustParseAddrPort(broken.Addr), netip.MustParseAddrPort(sound.Addr)})}
	if got := show(client.Lookup(t.Context(), discovery.Query{Name: "a.test"})); got != "127.0.0.2:0 30s" {
		t.Errorf("got %q", got)
	}
}

func TestOnlyAnAnswerWithdrawsAnAddress(t *testing.T) {
	const srvA, srvB = "_s.test. 5 SRV 0 0 81 a.test.", "_s.test. 5 SRV 0 0 81 b.test."
	const a, b = "a.test. 5 A 127.0.0.2", "b.test. 5 A 127.0.0.3"
	for what, c := range map[string]struct {
		name      string
		zone      []string // nil for a server that fails
		withdrawn string
	}{
		"a failing server":             {"a.test", nil, "[]"},
		"a deleted name":               {"a.test", []string{b}, "[127.0.0.2]"},
		"a name with no address":       {"a.test", []string{"a.test. 5 TXT x"}, "[127.0.0.2]"},
		"a new address":                {"a.test", []string{"a.test. 5 A 127.0.0.4"}, "[127.0.0.2]"},
		"a failing server, for SRV":    {"_s.test", nil, "[]"},
		"a deleted SRV name":           {"_s.test", []string{a, b}, "[127.0.0.2 127.0.0.3]"},
		"a deleted target":             {"_s.test", []string{srvA, srvB, a}, "[127.0.0.3]"},
		"only a target that is absent": {"_s.test", []string{srvB, a}, "[127.0.0.2 127.0.0.3]"},
	} {
		lookUp := func(zone []string) discovery.Update {
			server := serving(t, zone...)
			if zone == nil {
				server.Fail(dns.RcodeServerFailure)
			}
			client := Client{Only([]netip.AddrPort{netip.MustParseAddrPort(server.Addr)})}
			return client.Lookup(t.Context(), discovery.Query{Name: c.name, SRV: c.name[0] == '_'})
		}
		withdrawn := func(e discovery.Listing) string {
			var ips []netip.Addr
			for _, r := range e.Records {
				if r.Withdrawn() {
					ips = append(ips, r.IP)
				}
			}
			return fmt.Sprint(ips)
		}
		whole := lookUp([]string{srvA, srvB, a, b})
		entry := discovery.Listing{}.With(whole).With(lookUp(c.zone)).With(lookUp(nil)) // a later failure undoes nothing
		if got := withdrawn(entry); got != c.withdrawn {
			t.Errorf("%s: withdrawn are %s, want %s", what, got, c.withdrawn)
		}
		if got := withdrawn(entry.With(whole)); strings.Contains(got, "127.0.0.2") || strings.Contains(got, "127.0.0.3") {
			t.Errorf("%s: %s stay withdrawn once they are back", what, got)
		}
	}
}

func record(n int) discovery.Address {
	return discovery.Address{IP: netip.AddrFrom4([4]byte{127, 0, 0, byte(n)})}
}

func TestWatchAsksAtHalfTheTTL(t *testing.T) {
	const s = time.Second
	for _, c := range []struct{ ttl, limit, want time.Duration }{
		{0, 0, s}, {8 * s, 0, 4 * s}, {3600 * s, 0, 10 * s}, {3600 * s, 6 * s, 3 * s},
	} {
		synctest.Test(t, func(t *testing.T) {
			answers := make(chan discovery.Update)
			lookup := func(_ context.Context, q discovery.Query) discovery.Update {
				return discovery.Update{Query: q, At: time.Now(), TTLs: map[discovery.Address]time.Duration{record(1): c.ttl}}
			}
			go Provider{Lookup: lookup}.Watch(t.Context(), discovery.Query{MaxTTL: c.limit}, answers)
			if first, second := <-answers, <-answers; second.At.Sub(first.At) != c.want {
				t.Errorf("%v: asked again after %s", c, second.At.Sub(first.At))
			}
		})
	}
}
