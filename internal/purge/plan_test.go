package purge

import (
	"flag"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

func init() { _ = flag.Set("rapid.seed", "1") }

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func parse(t interface{ Fatal(...any) }, text string) *config.Config {
	cfg, _, err := config.Parse("pools.yaml", []byte("version: 1\nlisteners: {edge: 127.0.0.1:8080, inner: 127.0.0.1:8081}\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func TestWhatEachPoolIsSent(t *testing.T) {
	top := topology.Build(parse(t, `
pools:
  front: {members: 127.0.0.1, purge: {after: shield, key: "/?k={key}"}}
  shield: {pools: [a]}
  a: {members: 127.0.0.2, purge: {key: "/?k={key}"}}
  video: {members: 127.0.0.3, purge: true}
  origin: {members: 127.0.0.4}
sites:
  edge:
    hosts: "*.example.com"
    listeners: edge
    pool: front
    rewrite: {pattern: /old/(.*), to: /new/$1}
    headers: {match: {cookie: beta}, set: {host: beta.internal}}
    routes: {match: {prefix: /v/}, pool: video, rewrite: [], headers: []}
  inner: {hosts: [www.example.com, beta.internal], listeners: inner, pool: shield, ignore_case: true, key: path, forward: key}
  bare: {hosts: bare.test, pool: origin}`), topology.Facts{}, nil, epoch)

	for want, order := range map[string]Order{
		"map[a:[{www.example.com /new/a } {beta.internal /new/a } {www.example.com /old/a }] " +
			"front:[{www.example.com /new/A?b } {beta.internal /new/A?b }] video:[{www.example.com /old/A?b }]]": {URLs: []string{"HTTPS://WWW.example.com.:443/old/A?b#c"}},
		"map[a:[{  k}] front:[{  k}]]": {Pool: "front", Key: "k"},
		"map[a:[{  k}]]":               {Pool: "shield", Key: "k"},
		"no site claims":               {URLs: []string{"www.example.com/", "other.test/"}},
		"no pool that serves":          {URLs: []string{"bare.test/"}},
		"is not a URL":                 {URLs: []string{"/a"}},
		"cannot purge a key":           {Pool: "video", Key: "k"},
		`did you mean "front"`:         {Pool: "fron", Key: "k"},
		"give either":                  {},
	} {
		items, err := plan(order, top, placement.NewLocator(top))
		if got := fmt.Sprint(items, err); !strings.Contains(got, want) && !sameWords(got, want+" <nil>") {
			t.Errorf("%+v: got %s, want %s", order, got, want)
		}
	}
}

// sameWords ignores the order in which listeners were visited.
func sameWords(a, b string) bool {
	count := map[string]int{}
	for i, text := range []string{a, b} {
		for _, word := range strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune("[]{}", r) }) {
			count[strings.TrimSpace(word)] += 1 - 2*i
		}
	}
	for _, n := range count {
		if n != 0 {
			return false
		}
	}
	return true
}

func TestAValueStaysOneValue(t *testing.T) {
	member := health.Place{Address: netip.MustParseAddrPort("127.0.0.1:80")}
	for _, c := range []struct {
		template config.Template
		item     item
		want     string
	}{
		{config.Template{Path: "/f/{key}?s={key}&t=1", Headers: map[string]string{"x-k": "{key}"}}, item{Key: "a b&c=%\r\n/{uri}"},
			"GET /f/a%20b%26c%3D%25%0D%0A%2F%7Buri%7D?s=a%20b%26c%3D%25%0D%0A%2F%7Buri%7D&t=1 HTTP/1.1|Host: 127.0.0.1|User-Agent: ringkeeper|X-K: a b&c=%%0D%0A/{uri}||"},
		{config.Template{Path: "/f/{key}"}, item{Key: ".."}, "GET /f/%2E%2E HTTP/1.1|"},
		{config.Template{Path: "{uri}"}, item{Host: "a.test", URI: "//b.test/%2f?x"}, "GET //b.test/%2f?x HTTP/1.1|Host: a.test|"},
		{config.Template{Path: "/purge{uri}?h={host}&u={uri}"}, item{Host: "a.test", URI: "/p?x&y"}, "GET /purge/p?x&y&h=a.test&u=%2Fp%3Fx%26y HTTP/1.1|"},
	} {
		var sent strings.Builder
		if err := request(&c.template, c.item, member).Write(&sent); err != nil {
			t.Fatal(err)
		}
		if got := strings.ReplaceAll(sent.String(), "\r\n", "|"); !strings.HasPrefix(got, c.want) {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}
