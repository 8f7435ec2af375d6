package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestSitesShareOnlyWhatIsTheSame(t *testing.T) {
	cfg, _, err := Parse("f", []byte(`version: 1
listeners: {edge: 127.0.0.1:81, back: 127.0.0.1:82}
pools: {p: {members: 127.0.0.11}, q: {members: 127.0.0.12}}
sites:
  a: {hosts: [a.test, "*.b.test"], pool: p}
  b: {hosts: [x.b.test, "[::1]"], pool: p, key: [host, uri], listeners: [edge, back]}
  c: {hosts: "*", pool: p}
  key: {hosts: key.test, pool: p, key: uri}
  listener: {hosts: listener.test, pool: p, listeners: edge}
  pool: {hosts: pool.test, pool: q}
  route1: {hosts: route1.test, pool: p, routes: [{match: {client: 127.0.1.0/24}, pool: q}]}
  route2: {hosts: route2.test, pool: p, routes: [{match: {client: 127.0.2.0/24}, pool: q}]}
  route3: {hosts: route3.test, pool: p, routes: [{match: {client: "127.0.2.*"}, pool: q}]}
`))
	if err != nil {
		t.Fatal(err)
	}
	var sets []string
	for _, set := range cfg.DistinctSiteSets() {
		sets = append(sets, set.First.Name+": "+strings.Join(set.Hosts(), " "))
	}
	checkEqual(t, `a: * *.b.test [::1] a.test x.b.test
key: key.test
listener: listener.test
pool: pool.test
route1: route1.test
route2: route2.test route3.test`, strings.Join(sets, "\n"))

	for host, want := range map[string]string{
		"a.test": "a", "y.x.b.test": "a", "x.b.test": "b", "x.b.test:81": "b", "[::1]": "b", "[::1]:81": "b", "b.test": "c",
	} {
		checkEqual(t, host+" "+want, host+" "+cfg.SiteSets["a"].SiteFor(host).Name)
	}
}

func TestManySlotTables(t *testing.T) {
	const head = `version: 1
listeners: {east: {address: 127.0.0.1:81, %s}, west: {address: 127.0.0.1:82, %s}}
pools: {all: {pools: [a, b]}, a: {members: 127.0.0.11}, b: {members: 127.0.0.12}}
sites:
`
	shared, apart := fmt.Sprintf(head, "", ""), fmt.Sprintf(head, "groups: e", "groups: w")
	distinct := func(n int) string { return lines(n, " s%[1]d: {hosts: s%[1]d.test, pool: all, key: 'header:h%[1]d'}") }
	const message = "f:3:9: routes to compound pools need %s slot tables, which take about %s MiB of a proxy's memory and slow each change of its routes; "
	for _, c := range []struct{ file, want string }{
		{shared + lines(1000, " s%[1]d: {hosts: s%[1]d.test, pool: all}"), ""},
		{apart + distinct(20), ""},
		{shared + distinct(20), fmt.Sprintf(message, "40", "50") + fewerSlotTables},
		{apart + distinct(40), fmt.Sprintf(message, "40", "50") + fewerSlotTables},
		{shared + distinct(7000), fmt.Sprintf(message, "14,000", "17,500") + "the most is 16,384 MiB, so " + fewerSlotTables},
	} {
		checkEqual(t, c.want, messagesOf(c.file))
	}
}

func TestALongHostHasFewPatterns(t *testing.T) {
	patterns := HostPatterns(strings.Repeat("a.", 5000) + "test")
	if n := len(patterns); n > 130 || patterns[n-2] != "*.test" {
		t.Errorf("%d patterns, ending with %q", n, patterns[n-2:])
	}
}
