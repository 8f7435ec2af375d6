package plan

import (
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

func topologyOf(t *testing.T, file string) *topology.Topology {
	t.Helper()
	cfg, _, err := config.Parse("f", []byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return topology.Facts{}.Of(cfg)
}

func replay(t *testing.T, before, after *topology.Topology, listener string, urls map[string]int) Traffic {
	t.Helper()
	count, err := Replayer(before, after, listener)
	if err != nil {
		t.Fatal(err)
	}
	return count(urls)
}

func TestKeysThatLoseTheirSiteMove(t *testing.T) {
	const (
		both = "edge: 127.0.0.1:80, inner: 127.0.0.1:81"
		www  = "www: {hosts: [a.test, b.test], listeners: edge, pool: p}"
	)
	with := func(listeners, sites string) *topology.Topology {
		const file = "{version: 1, listeners: {%s}, sites: {%s}, pools: {p: {members: [127.0.0.2, 127.0.0.3]}, q: {members: 127.0.0.4}}}"
		return topologyOf(t, fmt.Sprintf(file, listeners, sites))
	}
	const typo = "www: {hosts: [a.tset, b.test], listeners: edge, pool: p}"
	for name, c := range map[string]struct {
		before, listeners, after string
		want                     float64
	}{
		"every host":        {www, both, "www: {hosts: c.test, listeners: edge, pool: p}", 1},
		"one of two hosts":  {www, both, typo, 0.5},
		"to a default 404":  {www, both, typo + `, rest: {hosts: "*", respond: {status: 404}}`, 0.5},
		"to another pool":   {www, both, typo + `, rest: {hosts: "*", pool: q}`, 0.5},
		"to a wildcard":     {www, both, `www: {hosts: "*.test", listeners: edge, pool: p}`, 0},
		"another listener":  {www, both, "www: {hosts: [a.test, b.test], listeners: inner, pool: p}", 1},
		"a new listener":    {www, "public: 127.0.0.1:443", "new: {hosts: [a.test, b.test], pool: p}", 0},
		"one listener less": {"www: {hosts: [a.test, b.test], pool: p}", "edge: 127.0.0.1:80", www, 0},
		"no route left":     {www, both, "www: {hosts: [a.test, b.test], routes: {match: {prefix: /x}, pool: p}}", 1},
		"one of two sites":  {"a: {hosts: a.test, pool: p}, b: {hosts: b.test, pool: p}", both, "b: {hosts: b.test, pool: p}", 0.5},
		"a site that spreads": {
			"www: {hosts: [a.test, b.test], pool: p, spread: true}", both, "www: {hosts: b.test, pool: p, spread: true}", 0.5,
		},
	} {
		before, after := with(both, c.before), with(c.listeners, c.after)
		p := compare(before, after)
		if math.Abs(p.Pools[0].Moved-c.want) > 1e-9 || p.Any() != (c.want > 0) {
			t.Errorf("%s: %v of keys move, want %v", name, p.Pools[0].Moved, c.want)
		}
		got := replay(t, before, after, "", map[string]int{"a.test/": 1, "b.test/": 1})["p"]
		if want := (Count{2, int(2 * c.want)}); got != want {
			t.Errorf("%s: replayed %+v, want %+v", name, got, want)
		}
	}

	const want = "site www would stop serving a.test from pool p; those keys count as moved"
	if got := compare(with(both, www), with(both, typo)).Warnings; got[0] != want {
		t.Errorf("the warnings are %q", got)
	}
}

func TestRequestsAreReplayedOnEveryTier(t *testing.T) {
	file, err := os.ReadFile("../../../examples/tiers/pools.yaml")
	if err != nil {
		t.Fatal(err)
	}
	before := topologyOf(t, string(file))
	after := topologyOf(t, strings.Replace(string(file), "- {name: shield-4", "# ", 1))
	urls := map[string]int{}
	for i := range 400 {
		urls[fmt.Sprint("www.example.com/", i)] = 1
	}
	all := replay(t, before, after, "", urls)
	if shield := all["shield"]; shield.Requests != 400 || shield.Moved < 70 || shield.Moved > 130 || all["front"] != (Count{400, 0}) {
		t.Errorf("on every listener: %+v", all)
	}
	if inner := replay(t, before, after, "inner", urls); len(inner) != 1 || inner["shield"] != all["shield"] {
		t.Errorf("on one listener: %+v", inner)
	}
	if _, err := Replayer(before, after, "iner"); err == nil || !strings.Contains(err.Error(), "back, edge, inner") {
		t.Errorf("on no such listener: %v", err)
	}
}
