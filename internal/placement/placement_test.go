package placement

import (
	"crypto/sha256"
	"fmt"
	"math"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ringkeeper/internal/config"
	"ringkeeper/internal/request"
	"ringkeeper/internal/topology"
	"ringkeeper/test/testseed"
)

func init() { testseed.SeedRapid() }

func locator(t testing.TB, file string, down ...string) *Locator {
	t.Helper()
	cfg, _, err := config.Parse("pools.yaml", []byte("version: 1\n"+file))
	if err != nil {
		t.Fatal(err)
	}
	return NewLocator(topology.Build(cfg, topology.Assume(down...), nil, time.Time{}))
}

const frozen = `
listeners: {edge: 127.0.0.1:8080}
pools:
  ring: {members: &members [127.0.0.11:6081, "[::1]", {name: big, address: 127.0.0.13, weight: 2.5}, 127.0.0.14]}
  other: {points: 100, members: [127.0.0.21, 127.0.0.22]}
  maglev: {balance: maglev, members: *members}
  compound: {pools: [ring, {name: other, weight: 0.5}]}
sites:
  ring: {hosts: ring, pool: ring}
  maglev: {hosts: maglev, pool: maglev}
  compound: {hosts: compound, pool: compound}
  parts: {hosts: parts, pool: ring, key: [path, "query:uid", "header:x-a", "cookie:sid", client_ip]}
`

// These digests must never change: a new digest means that keys move in every deployed cache tier.
func TestPlacementIsFrozen(t *testing.T) {
	l := locator(t, frozen)
	request := request.Request{
		Header: http.Header{"X-A": {"2", "1"}, "Cookie": {"sid=s"}},
		Client: netip.MustParseAddr("127.0.0.7"),
	}
	for host, want := range map[string]string{
		"ring":     "73f84bab4d3ddc51",
		"maglev":   "18159d969c907bfd",
		"compound": "13b6d1dc036573d0",
		"parts":    "342d6044bc28a6af",
	} {
		digest := sha256.New()
		for i := range 5000 {
			a := l.Where(fmt.Sprintf("http://%s/%d?uid=%d", host, i, i), request)
			fmt.Fprintln(digest, a.Child, a.Member, a.Next, a.Error)
		}
		if got := fmt.Sprintf("%x", digest.Sum(nil)[:8]); got != want {
			t.Errorf("%s: owners have the digest %s, want %s", host, got, want)
		}
	}
}

func TestTheBusiestOfTenIsWithinTwoPercent(t *testing.T) {
	sum := 0.0
	for set := range 20 {
		var members []topology.Endpoint
		for i := range 10 {
			members = append(members, topology.Endpoint{Name: fmt.Sprintf("127.0.%d.%d:6081", set, i+1), Points: 8192})
		}
		pool := &topology.Pool{Config: &config.Pool{Balance: config.Ring}, Serving: members}
		sum += 10 * slices.Max(new(ShareCache).Shares(pool))
	}
	t.Logf("busiest over mean: %.4f", sum/20)
	if mean := sum / 20; mean < 1 || mean > 1.02 {
		t.Errorf("the busiest member has %.4f of the mean", mean)
	}
}

func TestTheRunnerUpInheritsAndNothingElseMoves(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var members []topology.Endpoint
		for i := range rapid.IntRange(2, 6).Draw(t, "members") {
			points := rapid.IntRange(1, 50).Draw(t, "points")
			members = append(members, topology.Endpoint{Name: fmt.Sprint(i), Points: points})
		}
		hash := rapid.Uint64().Draw(t, "hash")
		gone := rapid.SampledFrom(members).Draw(t, "gone")
		without := func(list []topology.Endpoint) []topology.Endpoint {
			return slices.DeleteFunc(slices.Clone(list), func(s topology.Endpoint) bool { return s == gone })
		}
		got := NewRing(without(members)).Rank(hash, 9)
		want := without(NewRing(members).Rank(hash, 9))
		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestSlotsFollowWeightsAndMoveOnlyToAGrowingChild(t *testing.T) {
	before := []config.Child{{Name: "a", Weight: 1}, {Name: "b", Weight: 1}, {Name: "c", Weight: 1}}
	after := []config.Child{{Name: "c", Weight: 2}, before[1], before[0]}
	for slot := range Slots {
		if was, is := SlotOwner(before, slot), SlotOwner(after, slot); was != is && is != "c" {
			t.Fatalf("slot %d went from %s to %s", slot, was, is)
		}
	}
	held := map[string]float64{}
	for _, run := range SlotTable(after) {
		held[run.Child] += float64(run.Slots) / Slots
	}
	if math.Abs(held["c"]-0.5) > 0.03 || held["a"]+held["b"]+held["c"] != 1 {
		t.Errorf("shares are %v", held)
	}
}

func TestWhereFindsTheSiteAndRoute(t *testing.T) {
	l := locator(t, `
listeners: {edge: 127.0.0.1:8080, inner: 127.0.0.1:8081}
pools: {a: {members: 127.0.0.11}, shut: {members: 127.0.0.12, fail_open: false}}
sites:
  exact: {hosts: www.example.com, listeners: edge, pool: a, routes: {match: {prefix: /shut}, pool: shut}}
  wild: {hosts: "*.example.com", pool: a, key: "query:uid"}
  some: {hosts: some, routes: {match: {prefix: /a}, pool: a}}`, "127.0.0.12:80")
	for url, want := range map[string]string{
		"www.example.com/":             "edge exact 127.0.0.11:80",
		"www.example.com:8081/?uid=1":  "inner wild 127.0.0.11:80",
		"a.b.example.com/":             "edge wild spread",
		"example.com/":                 "no site claims",
		"some/b":                       "no route of site",
		"http://www.example.com/shut/": "has no member serving",
	} {
		a := l.Where(url, request.Request{})
		owner := a.Member
		if a.Spread {
			owner += "spread"
		}
		got := fmt.Sprint(a.Listener, " ", a.Site, " ", owner, a.Error)
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", url, got, want)
		}
	}
}

func TestRangeFullTakesIfRangeOutOfTheKey(t *testing.T) {
	l := locator(t, `
listeners: {edge: 127.0.0.1:8080}
pools: {a: {members: [127.0.0.11, 127.0.0.12]}}
sites: {www: {hosts: www, pool: a, key: "header:if-range", range: {full: true}}}`)
	for _, c := range []struct {
		name, method string
		header       http.Header
		spread       bool
	}{
		{"a whole file", "GET", http.Header{}, true},
		{"a range", "GET", http.Header{"Range": {"bytes=1-"}}, false},
		{"a HEAD", "HEAD", http.Header{}, false},
		{"a WebSocket", "GET", http.Header{"Upgrade": {"websocket"}, "Connection": {"keep-alive, Upgrade"}}, false},
	} {
		c.header.Set("If-Range", `"v1"`)
		a := l.Where("www/", request.Request{Method: c.method, Header: c.header})
		if a.Error != "" || a.Spread != c.spread {
			t.Errorf("%s: got %+v, want spread %v", c.name, a, c.spread)
		}
	}
}
