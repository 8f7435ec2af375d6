package main

import (
	"path/filepath"
	"strings"
	"testing"
)

// cacheConfig runs cache-config on a file whose pool `caches` has the given purge setting.
func cacheConfig(t *testing.T, purge, args string) outcome {
	file := write(t, filepath.Join(t.TempDir(), "pools.yaml"), `version: 1
listeners: {edge: 127.0.0.1:8080}
pools:
  caches: {members: 127.0.1.1:6081, purge: `+purge+`}
  origin: {members: 127.0.2.1:8000}
  both: {pools: [caches, origin]}
sites:
  www: {hosts: www.example.com, pool: both}
`)
	return xds(t, "", append([]string{"cache-config", "-f", file}, strings.Fields(args)...)...)
}

func TestCacheConfigPrints(t *testing.T) {
	const custom = `{key: {headers: {X-Flush: "{key}"}},
    url: {method: EVICT, headers: {X-Forwarded-Proto: "{protocol}"}, encodings: [gzip, 'a"; $b\']}}`
	const purgers = " --purgers 127.0.0.7,127.0.1.*,127.0.1.9/24,::1"
	for _, c := range []struct{ golden, purge, args, warning string }{
		{"plain.vcl", "true", "varnish caches", ""},
		{"plain.conf", "true", "nginx caches", `the cache key is "$host$request_uri"`},
		{"custom.conf", custom, "nginx caches --zone pages" + purgers, "nginx cannot purge by key"},
	} {
		got := cacheConfig(t, c.purge, c.args)
		if got.status != 0 || !strings.Contains(got.stderr, c.warning) || c.warning == "" && got.stderr != "" {
			t.Errorf("%s: status %d, and %q", c.args, got.status, got.stderr)
		}
		golden(t, "cmd/xds/testdata/cache-config-"+c.golden, got.stdout)
	}
	vcl := cacheConfig(t, custom, "varnish caches"+purgers).stdout
	for _, want := range []string{
		"{\n\t\"127.0.0.7\"/32;\n\t\"127.0.1.0\"/24;\n\t\"::1\"/128;\n}", "|EVICT)$", "if (req.http.X-Flush)", "X-Real-IP) {",
	} {
		if !strings.Contains(vcl, want) {
			t.Errorf("the VCL lacks %q", want)
		}
	}
}

func TestCacheConfigRefuses(t *testing.T) {
	for _, c := range []struct {
		purge, args string
		status      int
		want        string
	}{
		{"true", "varnish", exitUsage, "and one pool"},
		{"true", "squid caches", exitUsage, "give varnish or nginx"},
		{"true", "varnish caches --part http", exitUsage, "are for nginx"},
		{"true", "nginx caches --part events", exitUsage, "http, server or location"},
		{"true", `varnish caches --purgers a";}`, exitUsage, "--purgers"},
		{"true", "varnish caches --purgers xds.example", exitUsage, "is not an address"},
		{"true", "varnish caches --purgers=", exitUsage, "--purgers is empty"},
		{"true", "nginx caches --zone a;b", exitFailure, "cannot name a zone"},
		{"true", "varnish cachse", exitFailure, `"caches"`},
		{"true", "varnish both", exitFailure, "name one, such as caches"},
		{"true", "varnish origin", exitFailure, "purge: true"},
		{"{ok: 204}", "varnish caches", exitFailure, "make purge.ok agree"},
		{"{ok: [200, 405]}", "nginx caches", exitFailure, "make purge.ok agree"},
		{`{url: "/purge{uri}"}`, "varnish caches", exitFailure, "the path cannot be"},
		{"{url: {method: GET}}", "varnish caches", exitFailure, "from a client's GET"},
		{"{url: {headers: {xkey: a}}}", "varnish caches", exitFailure, "for a purge by tag"},
		{`{key: "/tags/{key}"}`, "varnish caches", exitFailure, "read the key from a header"},
		{`{key: {headers: {"a$b": "{key}"}}}`, "varnish caches", exitFailure, "read the key from a header"},
		{`{url: off, key: {headers: {xkey: "{key}"}}}`, "nginx caches", exitFailure, "only by URL"},
	} {
		got := cacheConfig(t, c.purge, c.args)
		if got.status != c.status || got.stdout != "" || !strings.Contains(got.stderr, c.want) {
			t.Errorf("%s, with purge %s: status %d and %q, want %d and %q", c.args, c.purge, got.status, got.stderr, c.status, c.want)
		}
	}
}

func TestCacheConfigNeedsAWayToTellClientsFromPurges(t *testing.T) {
	file := write(t, filepath.Join(t.TempDir(), "pools.yaml"), `version: 1
listeners: {edge: 127.0.0.1:8080}
pools: {caches: {members: 127.0.1.1:6081, purge: {url: {headers: {X-Forwarded-Proto: "{protocol}"}}}}}
sites: {www: {hosts: www.example.com, pool: caches, routes: [{match: {prefix: /a}, headers: {remove: X-Forwarded-For}}]}}
`)
	got := xds(t, "", "cache-config", "varnish", "caches", "-f", file)
	if got.status != exitFailure || !strings.Contains(got.stderr, "site www removes X-Forwarded-For") {
		t.Errorf("got status %d and %q", got.status, got.stderr)
	}
}
