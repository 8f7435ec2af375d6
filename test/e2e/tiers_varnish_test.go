package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// siteVCL has the habits of the VCL that sites run: it normalises, passes, pipes, redirects,
// hashes the scheme, keeps a long grace, hides its tags, and has invalidations of its own.
const siteVCL = `
import std;
acl purge { "127.0.0.1"; }
sub vcl_recv {
	if (req.method == "PURGE") { return (purge); }
	if (req.method == "BAN" && req.http.X-Section && client.ip ~ purge) {
		ban("req.url ~ ^/" + req.http.X-Section);
		return (synth(200));
	}
	set req.http.Host = regsub(req.http.Host, "^alias\.", "www.");
	set req.url = std.querysort(regsub(req.url, "[?&]utm_source=[^&]*$", ""));
	if (req.url ~ "^/prefixed/") { set req.url = regsub(req.url, "^/prefixed/", "/prefixed/site/"); }
	if (req.url ~ "^/old/") { set req.url = regsub(req.url, "^/old/", "/new/"); return (restart); }
	if (req.url ~ "^/admin") { return (pass); }
	if (req.url ~ "^/socket") { return (pipe); }
	if (req.url ~ "^/secure" && req.http.X-Forwarded-Proto != "https") { return (synth(750)); }
	if (req.url ~ "^/guarded" && !req.http.X-Token) { return (synth(403)); }
	if (req.url ~ "^/static") { unset req.http.Cookie; return (hash); }
}
sub vcl_hash { if (req.http.X-Forwarded-Proto == "https") { hash_data("https"); } }
sub vcl_synth { if (resp.status == 750) { set resp.status = 301; return (deliver); } }
sub vcl_hit { return (deliver); }
sub vcl_backend_fetch { set bereq.http.Host = "origin.example"; }
sub vcl_backend_response {
	set beresp.grace = 1h;
	if (bereq.url == "/tagged-in-vcl") { set beresp.http.X-Tags = "vcl"; }
	return (deliver);
}
sub vcl_deliver { unset resp.http.X-Magento-Tags; unset resp.http.Cache-Tags; }
`

func TestVarnishTakesPurges(t *testing.T) {
	s := newScenario(t)
	origin, cache := s.countingOrigin(), s.unstartedCache("varnish")
	caches := pool("main", cache, `purge: {key: {headers: {X-Flush: "{key}"}}}`)
	_, err := s.lab.VarnishCache(s.ctx, cache.Name, cache.Addr, origin.Addr,
		s.printedConfig("varnish", s.file(caches), "main"), siteVCL)
	s.must(err)
	s.serve(caches, site(www, "main"), site("rule.example", "main", "headers: {set: {Host: Origin.Example.com}}"))

	s.checkClears("a purge with a Host in capitals", s.edge, s.purging("rule.example/a"),
		[]lab.Request{onHost("rule.example", get("/a"))}, get("/a"))

	const https = "X-Forwarded-Proto: https"
	for uri, cleared := range map[string][]lab.Request{
		"/schemes":    {get("/schemes"), get("/schemes", https)},
		"/?b=1&a=2":   {get("/?a=2&b=1&utm_source=x")},
		"/prefixed/a": {get("/prefixed/a"), get("/prefixed/a", https)},
		"/old/a":      {get("/old/a"), get("/old/a", https)},
		"/secure":     {get("/secure", https)},
		"/guarded":    {get("/guarded", "X-Token: 1"), get("/guarded", "X-Token: 1", https)},
		"/static/a":   {get("/static/a", "Cookie: a=1")},
		"/vary":       {tagged("/vary", "Vary: X-A"), get("/vary", "X-Answer-With: Vary: X-A", "X-A: 1")},
		"/admin":      nil,
		"/socket":     nil,
	} {
		s.checkClears("a purge of "+uri, cache.Addr, func() {
			before := origin.Requests()
			s.run("purge", www+uri)
			equal(s, "fetches for a purge of "+uri, origin.Requests()-before, 0)
		}, cleared, get("/other"))
	}
	for key, cleared := range map[string]lab.Request{
		"second": tagged("/lines", "X-Tags: first", "X-Tags: second"),
		"cdn":    tagged("/surrogate", "Surrogate-Key: a cdn"),
		"vcl":    get("/tagged-in-vcl"),
		`s.*("\`: tagged("/symbols", `X-Tags: s.*("\`),
	} {
		s.checkClears("the key "+key, s.edge, s.purging("--pool", "main", "--key", key), []lab.Request{cleared},
			tagged("/near", "X-Tags: seconds second-hand subsecond"))
	}

	for _, c := range plugInCases() {
		s.checkClears(c.name, cache.Addr, func() {
			equal(s, c.name, s.sendTo(s.xds.API, c.request).Status, http.StatusOK)
		}, []lab.Request{c.cleared}, c.kept)
	}

	s.checkClears("a refused purge", s.edge, func() {
		for _, r := range []lab.Request{
			invalidation("PURGE /(", "X-Purge-Method: regex"), invalidation("PURGE /", "X-Purge-Method: tags"),
			invalidation("PURGE /", "X-Magento-Tags-Pattern: *"), invalidation("PURGE /", `X-Magento-Tags-Pattern: a" && "`),
			invalidation("BAN /", "Cache-Tags: "), invalidation("BAN /", "X-Unknown-Tags: a"), invalidation("PURGEKEYS /"),
		} {
			equal(s, fmt.Sprint(r.Method, r.URI, r.Header), s.sendTo(cache.Addr, r).Status, http.StatusBadRequest)
		}
		for _, header := range []string{"User-Agent: ringkeeper", "X-Purge-Method: regex", "X-Forwarded-For: "} {
			equal(s, "a client's PURGE with "+header, s.send(invalidation("PURGE /", header)).Status, http.StatusMethodNotAllowed)
		}
		equal(s, "a client's GET with a step", s.send(get("/", "X-Ringkeeper-Step: look up")).Body, s.send(get("/")).Body)
	}, nil, get("/"))
}

// invalidation is a request with a line such as "PURGE /".
func invalidation(line string, header ...string) lab.Request {
	method, uri, _ := strings.Cut(line, " ")
	return withMethod(method, get(uri, header...))
}

type plugInCase struct {
	name                   string
	request, cleared, kept lab.Request
}

// plugInCases are the requests that plug-ins send, each with an object that it clears and one that it keeps.
func plugInCases() []plugInCase {
	var longList strings.Builder // plug-ins fill a header almost to Varnish's limit of 8 KB
	for i := 0; longList.Len() < 7600; i++ {
		fmt.Fprintf(&longList, "config:block.%d ", i)
	}
	const regex, byAddress = "X-Purge-Method: regex", "127.0.0.1:6081"
	other := tagged("/kept", "X-Magento-Tags: cat_p_10", "Cache-Tags: node:10", "X-Cache-Tags: p-10", "xkey: k10")
	magento := tagged("/magento", "X-Magento-Tags: store", "X-Magento-Tags: cat_p_1,cat_c_2")
	drupal := tagged("/drupal", "Cache-Tags: node:1 node_list")
	fos := tagged("/fos", "X-Cache-Tags: home,p-1", "xkey: k1 k2", "Content-Type: image/png")
	return []plugInCase{
		{"WordPress, a URL", invalidation("PURGE /a", "X-Purge-Method: default"), get("/a"), get("/a/b")},
		{"WordPress, all", invalidation("PURGE /.*", regex), get("/a?b"), onHost("other.example", get("/a"))},
		{"WordPress, a folder", onHost("alias.example.com", invalidation("PURGE /blog/.*", regex)), get("/blog/a"), other},
		{"WordPress, by address", onHost(byAddress, invalidation("PURGE /blog/.*", regex)), get("/blog/a"), other},
		{"WordPress, tags", invalidation("PURGE /", "X-Purge-Method: tags", "X-Cache-Tags-Pattern: x|p-1"), fos, other},
		{"Magento", onHost(byAddress, invalidation("PURGE /", "X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))")), magento, other},
		{"Magento, all", invalidation("PURGE /", "X-Magento-Tags-Pattern: .*"), magento, drupal},
		{"Drupal", invalidation("BAN /", "Cache-Tags: user:3 node:1"), drupal, other},
		{"Drupal, with bars", invalidation("BAN /", "Purge-Cache-Tags: user:3|node:1"), drupal, other},
		{"Drupal, a full header", invalidation("BAN /", "Cache-Tags: "+longList.String()+"node:1"), drupal, other},
		{"Drupal, a wildcard", invalidation("BAN /dru.*"), drupal, other},
		{"Drupal, an image", invalidation("URIBAN /drupal"), drupal, other},
		{"FOSHttpCache, tags", invalidation("BAN /", "X-Cache-Tags: (^|,)(x|p\\-1)(,|$)", "X-Host: .*", "X-Url: .*"), fos, other},
		{"FOSHttpCache, a path", invalidation("BAN /", "X-Url: ^/fo", `X-Host: ^(www\.example\.com)$`), fos, other},
		{"FOSHttpCache, a type", invalidation("BAN /", "X-Url: .*", "X-Host: .*", "X-Content-Type: image/png"), fos, other},
		{"FOSHttpCache, xkey", invalidation("PURGEKEYS /", "xkey-softpurge: k0 k1"), fos, other},
		{"a whole site", invalidation("FULLBAN /a"), drupal, onHost("other.example", get("/a"))},
		{"our own tag", invalidation("PURGE /", "X-Purge-Tag: node_list"), drupal, other},
		{"the site's own ban", invalidation("BAN /", "X-Section: drupal"), drupal, other},
	}
}

func TestAFrontDoesNotRefillFromAShieldsGrace(t *testing.T) {
	s := newScenario(t)
	origin, front, shield := s.countingOrigin(), s.unstartedCache("front"), s.unstartedCache("shield")
	parts := []part{pool("main", front, "purge: {after: shield}"), pool("shield", shield, "purge: true")}
	inner := s.lab.Addr()
	behind := site(www, "shield", "listeners: inner")
	behind.name = "inner"
	parts = append(parts, listener("edge", s.edge), listener("inner", inner), site(www, "main", "listeners: edge"), behind)
	file := s.file(parts...)
	const soft = `
		import purge;
		sub vcl_backend_response { set beresp.grace = 1h; }
		sub vcl_recv { if (req.method == "PURGE") { return (hash); } }
		sub vcl_hit { if (req.method == "PURGE") { purge.soft(0s); return (synth(200)); } }`
	_, err := s.lab.VarnishCache(s.ctx, shield.Name, shield.Addr, origin.Addr, s.printedConfig("varnish", file, "shield"), soft)
	s.must(err)
	_, err = s.lab.VarnishCache(s.ctx, front.Name, front.Addr, inner, s.printedConfig("varnish", file, "main"), "")
	s.must(err)
	s.serve(parts...)
	s.checkClears("a purge", s.edge, s.purging(www+"/a"), []lab.Request{get("/a")}, get("/b"))
}
