package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

func TestASitesOwnInvalidationsKeepWorking(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 1)
	c.settings = []string{"purge: true"}
	c.serveNumbered()
	c.Own = `acl editors { "127.0.0.1"; "` + loopback(8).String() + `"; }
		sub vcl_recv {
			if (req.method == "PURGE" && req.http.key) {
				if (client.ip !~ editors || req.http.key == "locked") { return (synth(403, "No editor")); }
				ban("obj.http.key ~ " + req.http.key);
				return (synth(200));
			}
			if (req.restarts == 0) { set req.http.Host = "inner." + req.http.Host; }
		}
		sub vcl_hash { hash_data(req.http.X-Forwarded-Proto); }`
	c.must(c.Configure(c.ctx, xdsBinary, c.file(c.main(c.Caches)), "main", "--purgers=127.0.0.1"))
	c.must(c.Start(c.ctx, c.Caches...))
	c.serve(c.main(c.Caches))
	cache, keyed := c.Caches[0].Addr, []lab.Request{tagged("/keyed", "key: news")}
	byKey := invalidation("PURGE /", "key: news")

	c.checkClears("a key, through xds", cache, func() { equal(c, "status", c.sendTo(c.xds.API, byKey).Status, http.StatusOK) }, keyed, get("/kept"))
	byKey.From = loopback(8)
	c.checkClears("a key, from an editor", cache, func() { equal(c, "status", c.sendTo(cache, byKey).Status, http.StatusOK) }, keyed, get("/kept"))
	_, refused := c.callAPI(invalidation("PURGE /", "key: locked"))
	c.contains("a key that the site refuses", refused.Error, "403 No editor")

	schemes := []lab.Request{get("/page", "X-Forwarded-Proto: http"), get("/page", "X-Forwarded-Proto: https")}
	c.checkClears("a URL whose host is rewritten once", cache, c.purging(www+"/page"), schemes, get("/kept"))

	var tags strings.Builder
	for i := 0; tags.Len() < 8000; i++ {
		fmt.Fprintf(&tags, "story.%d ", i)
	}
	many := invalidation("PURGE /", "X-Purge-Tag: "+tags.String()+"last")
	c.checkClears("a full header of tags", cache, func() { equal(c, "status", c.sendTo(c.xds.API, many).Status, http.StatusOK) },
		[]lab.Request{tagged("/tagged", "X-Tags: last")}, get("/kept"))
	equal(c, "too many tags", c.sendTo(cache, in(many, many.Header[0])).Status, http.StatusBadRequest)
}

func TestARequestWithManyHeadersStoresNoAsksAnswer(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 2)
	c.Own = `sub vcl_backend_response { set beresp.ttl = 1h; return (deliver); }`
	c.begin(c.main(c.Caches[0]))
	c.edit(c.main(c.Caches[1]))
	for extra := 40; extra <= 60; extra++ {
		r := get(fmt.Sprint("/", extra))
		for i := range extra {
			r.Header = append(r.Header, fmt.Sprintf("X-%d: 1", i))
		}
		_, _ = lab.Send(c.ctx, c.edge, r) // Varnish refuses the largest
		if extra <= 51 {
			equal(c, fmt.Sprint(extra, " headers"), c.send(r).Body, r.URI)
		}
		equal(c, fmt.Sprint("after ", extra, " headers"), c.send(get(r.URI)).Body, r.URI)
	}
}

// startWithLabel starts a Varnish whose top VCL has our file, and hands every request to a label. Both are in VCL 4.0.
func (c *cacheTier) startWithLabel(cache *lab.Member, inLabel string) {
	c.Helper()
	write := func(name, text string) string {
		path, err := c.lab.WriteFile(cache.Name+name, text)
		c.must(err)
		return path
	}
	head := fmt.Sprintf("vcl 4.0;\nbackend origin { .host = %q; }\n", c.Origin.Addr)
	ours := write("ringkeeper.vcl", c.printedConfig("varnish", c.file(c.main(c.Caches)), "main"))
	label := write("label.vcl", head+strings.ReplaceAll(inLabel, "ringkeeper.vcl", ours))
	top := write("top.vcl", fmt.Sprintf("%sinclude %q;\nsub vcl_recv { return (vcl(site)); }", head, ours))
	commands := write("commands", fmt.Sprintf("vcl.load site1 %s\nvcl.label site site1\nvcl.load top %s\nvcl.use top\n", label, top))
	_, err := c.lab.Varnish(c.ctx, cache.Name, cache.Addr, head, "-I", commands)
	c.must(err)
}

func TestALabelHandsOffAndIsPurged(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 2)
	c.takePurges()
	for _, cache := range c.Caches {
		c.startWithLabel(cache, `include "ringkeeper.vcl"; sub vcl_hash { hash_data("site"); }`)
	}
	objects := keys(20)
	c.serve(c.main(c.Caches[0]))
	c.owners(objects)
	c.edit(c.main(c.Caches[1]))
	c.run("purge", objects[0].URL())
	equal(c, "fetches, with one object purged", c.fetchesFor(objects), 1)
}

func TestAPurgeThatALabelPassesOnFails(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 1)
	c.settings = []string{"purge: true"}
	c.startWithLabel(c.Caches[0], "")
	c.serve(c.main(c.Caches))
	_, stderr := c.failingPurge("", www+"/page")
	c.contains("the reason", stderr, "in each VCL label")
}

func TestNginxRefusesWhatItCannotCombine(t *testing.T) {
	c := newCacheTier(t, lab.NginxKind, 1)
	c.configure(c.main(c.Caches))
	for _, own := range []struct{ server, location string }{
		{server: "slice 1m; proxy_cache_key $uri$slice_range;"}, {location: "proxy_cache_key $uri$cookie_language;"},
	} {
		c.OwnServer, c.Own = own.server, own.location
		err := c.Start(c.ctx, c.Caches...)
		c.Ended(c.Process(c.Caches[0]))
		c.contains(own.server+own.location, fmt.Sprint(err), "directive is duplicate")
	}
}
