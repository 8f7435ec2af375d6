package resolve

import (
	"context"
	"flag"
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
	"pgregory.net/rapid"

	"ringkeeper/internal/lab"
)

func init() { _ = flag.Set("rapid.seed", "1") }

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

func show(a Answer) string {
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
	for name, text := range map[string]string{"resolv.conf": "search other.test corp.test\n", "hosts": "127.0.0.9 LOCAL alias # a.test\n"} {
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
		if got := show(client.Lookup(t.Context(), Query{Name: name, SRV: name[0] == '_'})); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	for name, want := range map[string]int{"big.test": 200, "loop.test": 0, "text.test": 0, "zero.test": 0} {
		if a := client.Lookup(t.Context(), Query{Name: name}); len(a.TTLs) != want || (a.Failure == "") != (want > 0) {
			t.Errorf("%s: got %d addresses and %q, want %d", name, len(a.TTLs), a.Failure, want)
		}
	}
}

func TestTheNextServerStandsInForOneThatFails(t *testing.T) {
	broken, sound := serving(t), serving(t, "a.test. 30 A 127.0.0.2")
	broken.Fail(dns.RcodeServerFailure)
	client := Client{Only([]netip.AddrPort{netip.MustParseAddrPort(broken.Addr), netip.MustParseAddrPort(sound.Addr)})}
	if got := show(client.Lookup(t.Context(), Query{Name: "a.test"})); got != "127.0.0.2:0 30s" {
		t.Errorf("got %q", got)
	}
}

func record(n int) Record { return Record{IP: netip.AddrFrom4([4]byte{127, 0, 0, byte(n)})} }

func TestFollowAsksAtHalfTheTTL(t *testing.T) {
	const s = time.Second
	for _, c := range []struct{ ttl, limit, want time.Duration }{{0, 0, s}, {8 * s, 0, 4 * s}, {3600 * s, 0, 10 * s}, {3600 * s, 6 * s, 3 * s}} {
		synctest.Test(t, func(t *testing.T) {
			answers := make(chan Answer)
			go Follow(t.Context(), Query{MaxTTL: c.limit}, func(context.Context, Query) Answer {
				return Answer{At: time.Now(), TTLs: map[Record]time.Duration{record(1): c.ttl}}
			}, answers)
			if first, second := <-answers, <-answers; second.At.Sub(first.At) != c.want {
				t.Errorf("%v: asked again after %s", c, second.At.Sub(first.At))
			}
		})
	}
}

func TestAnAddressLivesForItsTTLAndTheLastOnesForEver(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, now := Query{MaxTTL: 20 * time.Second}, time.Unix(1e9, 0)
		var entry Entry
		var last map[Record]time.Duration
		expires := map[Record]time.Time{}
		for range 30 {
			now = now.Add(time.Duration(rapid.IntRange(1, 15).Draw(t, "seconds")) * time.Second)
			answer := Answer{Query: q, At: now, TTLs: map[Record]time.Duration{}, Failure: "timeout"}
			for _, n := range rapid.SliceOfN(rapid.IntRange(1, 4), 0, 2).Draw(t, "addresses") {
				answer.TTLs[record(n)] = time.Duration(rapid.IntRange(0, 40).Draw(t, "ttl")) * time.Second
				expires[record(n)], last = now.Add(min(answer.TTLs[record(n)], q.MaxTTL)), answer.TTLs
			}
			now = now.Add(handover)
			entry = entry.With(answer).At(now)
			for n := 1; n <= 4; n++ {
				_, inLast := last[record(n)]
				held := slices.ContainsFunc(entry.Leases, func(l Lease) bool { return l.Record == record(n) })
				if want := inLast || now.Before(expires[record(n)]); held != want {
					t.Fatalf("address %d: held is %v, want %v", n, held, want)
				}
			}
			if entry.Stale() != (len(answer.TTLs) == 0 && last != nil) {
				t.Fatalf("stale is %v after %v", entry.Stale(), answer.TTLs)
			}
		}
	})
}
