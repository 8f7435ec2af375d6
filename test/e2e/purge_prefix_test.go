package e2e

import (
	"net/http"
	"testing"

	"ringkeeper/test/lab"
)

func TestAPrefixOrAHostIsPurged(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 2)
	c.takePurges()
	const other = "other.example.com"
	under := []lab.Request{get("/a+b.c/"), get("/a+b.c/1?x=(1)"), get("/a+b.c/2")}
	beside := []lab.Request{get("/aab.c/"), get("/a+bxc/"), get("/x/a+b.c/")}
	elsewhere := []lab.Request{{Host: other, URI: "/a+b.c/"}}
	c.begin(c.main(c.Caches), site(www, "main"), site(other, "main"))
	wantFetches := func(when string, want ...int) {
		c.Helper()
		equal(c, "fetches "+when, []int{c.fetchesFor(under), c.fetchesFor(beside), c.fetchesFor(elsewhere)}, want)
	}
	wantFetches("at first", 3, 3, 1)
	c.run("purge", "--prefix", "https://"+www+"/a+b.c/")
	wantFetches("after the prefix", 3, 0, 0)
	c.run("purge", "--all", www)
	wantFetches("after the host", 3, 3, 0)
}

func TestAPrefixIsPurgedAsTheVCLRewritesIt(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 1)
	c.settings = []string{"purge: true"}
	c.Own = `sub vcl_recv {
		if (req.http.X-Forwarded-Proto != "https") { return (synth(301)); }
		set req.http.Host = regsub(req.http.Host, "^www\.", "");
		set req.url = "/site.v1" + req.url;
	}`
	c.serveNumbered()
	c.begin(c.main(c.Caches))
	const https = "X-Forwarded-Proto: https"
	c.checkClears("a prefix", c.Caches[0].Addr, c.purging("--prefix", www+"/wiki/"), []lab.Request{get("/wiki/a", https)}, get("/blog/a", https))
}

func TestNginxSaysWhyItCannotPurgeAPrefix(t *testing.T) {
	c := newCacheTier(t, lab.NginxKind, 1)
	c.takePurges()
	c.begin(c.main(c.Caches))
	_, stderr := c.failingPurge("", "--all", www)
	c.contains("the reason", stderr, "nginx can purge one URL, but not a tag or a pattern")
}

func TestAPurgeThatNamesTheCacheIsRelayed(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 2)
	c.takePurges()
	c.Own = `sub vcl_recv { set req.http.Host = "plone"; }`
	page := []lab.Request{get("/page")}
	c.begin(c.main(c.Caches), site(www, "main"))
	c.owners(page)
	status, _ := c.callAPI(lab.Request{Method: "PURGE", URI: "/page"})
	equal(c, "the answer", status, http.StatusOK)
	equal(c, "fetches", c.fetchesFor(page), 1)
}
