package purge

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

const relayPoolFile = `
pools:
  front: {members: 127.0.0.1, purge: {after: shield}}
  shield: {members: 127.0.0.2, purge: {url: {headers: {x-secret: s}}}}
  shop: {members: 127.0.0.3, purge: true}
  nginx: {members: 127.0.0.4, purge: {url: {method: GET, path: "/purge{uri}"}, relay: %v}}
  memo: {members: 127.0.0.5, purge: {url: off, key: "/{key}", relay: false}}
  origin: {members: 127.0.0.6}
sites:
  www: {hosts: www.test, pool: front}
  shop: {hosts: shop.test, pool: shop, headers: {set: {host: shop.internal}}}
  img: {hosts: img.test, pool: nginx}
  rest: {hosts: "*", pool: origin}`

// received parses a request line, a host and header lines, separated by |, and passes the result through JSON.
func received(t *testing.T, text string) Request {
	t.Helper()
	lines := strings.Split(text, "|")
	head := lines[0] + " HTTP/1.1\r\nHost: " + strings.Join(lines[1:], "\r\n") + "\r\n\r\n"
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(head)))
	if err != nil {
		t.Fatal(err)
	}
	return throughJSON(t, Request{Invalidation: NewInvalidation(r)})
}

func throughJSON[T any](t *testing.T, value T) (decoded T) {
	t.Helper()
	encoded, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(encoded, &decoded); err != nil {
		t.Fatal(err)
	}
	return decoded
}

// sentFor returns, sorted, each request that a pool gets, as the pool's name and the form that received reads.
func sentFor(t *testing.T, req Request, poolFile string) ([]string, error) {
	t.Helper()
	top := topology.Build(parse(t, poolFile), topology.Facts{}, nil, epoch)
	items, err := expand(req, top, placement.NewLocator(top), nil)
	member := health.Location{Address: netip.MustParseAddrPort("127.0.0.1:80")}
	var sent []string
	for pool, list := range throughJSON(t, items) {
		for _, it := range list {
			for _, r := range buildRequests(templateFor(top.Config.Pools[pool], it), it, member) {
				var header strings.Builder
				_ = r.Header.WriteSubset(&header, map[string]bool{"User-Agent": true}) // a Builder does not fail
				text := fmt.Sprintf("%s %s %s|%s|%s", pool, r.Method, r.URL.Opaque, r.Host, header.String())
				sent = append(sent, strings.TrimSuffix(strings.ReplaceAll(text, "\r\n", "|"), "|"))
			}
		}
	}
	slices.Sort(sent)
	return sent, err
}

func TestWhatAnInvalidationSends(t *testing.T) {
	for request, want := range map[string][]string{
		"PURGE /.*|www.test|X-Purge-Method: regex": {
			"front PURGE /.*|www.test|X-Purge-Method: regex",
			"shield PURGE /.*|www.test|X-Purge-Method: regex|X-Secret: s",
		},
		"PURGE /|127.0.0.9:10040|X-Magento-Tags-Pattern: .*": {
			"front PURGE /|127.0.0.9:10040|X-Magento-Tags-Pattern: .*",
			"shield PURGE /|127.0.0.9:10040|X-Magento-Tags-Pattern: .*|X-Secret: s",
			"shop PURGE /|127.0.0.9:10040|X-Magento-Tags-Pattern: .*",
		},
		"BAN http://shop.test?a|other.test|Tags: b\xff|Tags: a|Authorization: Bearer t|Cookie: c|Connection: x-hop|X-Hop: 1|" +
			"Upgrade: h2c|X-Forwarded-Proto: https|X-Forwarded-For: ::1|X_HTTP_Method_Override: POST": {
			"shop BAN /?a|shop.internal|Tags: b\xff|Tags: a",
			"shop BAN /?a|shop.test|Tags: b\xff|Tags: a",
		},
		// These are purges of one URL.
		"PURGE /a|img.test|X-Purge-Method: default|Accept: */*|Traceparent: 1|Cookie: c": {"nginx GET /purge/a|img.test"},
		"PURGE /\xe9|SHOP.test:80": {"shop PURGE /%E9|shop.internal", "shop PURGE /\xe9|shop.internal"},
	} {
		got, err := sentFor(t, received(t, request), fmt.Sprintf(relayPoolFile, false))
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %q, %v; want %q", request, got, err, want)
		}
	}
}

func TestRefusedInvalidations(t *testing.T) {
	ban := func(host, target, header rawString) Request {
		return Request{Invalidation: &Invalidation{Method: "BAN", Host: host, Target: target, Header: header}}
	}
	for _, c := range []struct {
		req  Request
		kind RefusalKind
		want string
	}{
		{received(t, "PURGE /|img.test|Xkey: a"), NotConfigured, `"nginx" cannot be sent PURGE img.test/ with Xkey`},
		{received(t, "BAN /|localhost"), NotConfigured, "its purge.url is GET /purge{uri}"},
		{received(t, "BAN /|www.test|X-Secret: other"), NotConfigured, "x-secret another value"},
		{received(t, "BAN /|uncached.test"), NotConfigured, "no pool takes"},
		{received(t, "POST /|www.test"), Malformed, "not an invalidation"},
		{received(t, "BAN *|www.test"), Malformed, "not a path"},
		{received(t, "BAN /|www.test|Tags: "+strings.Repeat("a", maxInvalidationBytes)), TooLarge, "28 KiB"},
		{received(t, "BAN /|www.test"+strings.Repeat("|Tags: a", 49)), TooLarge, "48 headers"},
		{ban("www.test", "/ HTTP/1.1\r\n\r\nGET /", ""), Malformed, "not a path"},
		{ban("www.test\r\nA: b", "/", ""), Malformed, "not a host"},
		{ban("www.test", "/", "A: b\r\n\r\nGET / HTTP/1.1\n"), Malformed, "cannot be relayed"},
		{ban("www.test", "/", "Content-Length: 5\n"), Malformed, "cannot be relayed"},
	} {
		_, err := sentFor(t, c.req, fmt.Sprintf(relayPoolFile, true))
		refusal, refused := errors.AsType[*Refusal](err)
		if !refused || refusal.Kind != c.kind || !strings.Contains(refusal.Message, c.want) {
			t.Errorf("%s: got %v, want %s", c.req.subject(), err, c.want)
		}
	}
}

func TestATemplateIsSentForEachVariant(t *testing.T) {
	got, err := sentFor(t, Request{URLs: []string{"www.test/a"}}, `
pools: {p: {members: 127.0.0.1, purge: {url: {headers: {x-forwarded-proto: "{protocol}"}, encodings: gzip}}}}
sites: {www: {hosts: www.test, pool: p}}`)
	want := []string{
		"p PURGE /a|www.test|Accept-Encoding: gzip|X-Forwarded-Proto: http",
		"p PURGE /a|www.test|Accept-Encoding: gzip|X-Forwarded-Proto: https",
		"p PURGE /a|www.test|X-Forwarded-Proto: http",
		"p PURGE /a|www.test|X-Forwarded-Proto: https",
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
