package hot

import (
	"fmt"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

func TestWhichURLsAreHot(t *testing.T) {
	viral := traffic.Target{Site: "www", Host: "a.test", Path: "/a"}
	changed := func(change func(*traffic.Target)) traffic.Target {
		target := viral
		change(&target)
		return target
	}
	for name, c := range map[string]struct {
		key    string
		target traffic.Target
		rate   float64
		want   bool
	}{
		"an object":               {"[host, uri]", viral, 1000, true},
		"an object with variants": {"[path, query:w]", viral, 1000, true},
		"any query":               {"[path]", changed(func(u *traffic.Target) { u.AnyQuery = true }), 1000, true},
		"a quiet pool":            {"[host, uri]", viral, 5, false},
		"keyed by a parameter":    {"[query:uid]", viral, 1000, false},
		"keyed by a cookie":       {"[uri, cookie:sid]", viral, 1000, false},
		"keyed by a header":       {"[uri, header:authorization]", viral, 1000, false},
		"keyed by the client":     {"[uri, client_ip]", viral, 1000, false},
		"not UTF-8":               {"[host, uri]", changed(func(u *traffic.Target) { u.Path = "/\xff" }), 1000, false},
		"cut short":               {"[host, uri]", changed(func(u *traffic.Target) { u.Truncated = true }), 1000, false},
		"a rule that has gone":    {"[host, uri]", changed(func(u *traffic.Target) { u.Route = 1 }), 1000, false},
	} {
		cfg, _, err := config.Parse("pools.yaml", fmt.Appendf(nil, `{version: 1, listeners: {edge: 127.0.0.1:8080},
			pools: {p: {hot: true, members: [127.0.0.2, 127.0.0.3]}}, sites: {www: {hosts: a.test, pool: p, key: %s}}}`, c.key))
		if err != nil {
			t.Fatal(err)
		}
		urls := Measure(topology.Assume().Of(cfg), "p", traffic.Pool{
			Figures: traffic.Figures{RequestsPerSecond: &c.rate}, HotSamples: 150,
			Hot: []traffic.HotURL{{Target: c.target, ReadShare: 0.6}},
		})
		if got := len(urls) == 1 && urls[0].Heat == Hot; got != c.want {
			t.Errorf("%s: hot is %v, want %v", name, got, c.want)
		}
	}
}
