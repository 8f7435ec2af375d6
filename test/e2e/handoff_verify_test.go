package e2e

import (
	"net/http"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

func (c *cacheTier) verifyHandoff(uri string) string {
	out, _ := lab.Output(c.ctx, "", xdsBinary, "handoff", "verify", "main", "http://"+www+uri, "--api", c.xds.API)
	return out
}

func TestVerifyProvesAHandoffOrNamesTheCause(t *testing.T) {
	onBothCaches(t, 3, func(c *cacheTier) {
		c.settings = append(c.settings, "purge: true")
		c.Serve(onlyFor("/private", withHeaders("Cache-Control: private")))
		c.begin(c.main(c.Caches))
		out := c.output("handoff", "verify", "main", "http://"+www+"/page?a=1")
		c.contains("a pool that works", out, "main/c3  gives: yes  takes: yes\nHandoff works on every member.")
		equal(c, "fetches for that", c.Fetches(), 3)
		equal(c, "the handoff is open", c.poolStatus("main").Handoff.Open, false)
		c.contains("a URL that is not stored", c.verifyHandoff("/private"), "use a URL that it")

		c.must(c.Configure(c.ctx, xdsBinary, c.file(c.main(c.Caches)), "main", "--proxy", c.lab.Addr()))
		c.must(c.restart("c2"))
		c.await("up", c.Caches...)
		c.contains("a wrong --proxy", c.verifyHandoff("/page"),
			"main/c2  gives: yes  takes: NO\n  it went to the origin for an object that c1 has; check that it reaches a proxy")
	})
}

func TestVerifyCoversTheChildrenOfACompoundPool(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 3)
	c.begin(pool("all", "pools: [a, b]", c.handoff(), "timeouts: {receive: 40s}"), pool("a", c.Caches[:2], checked), pool("b", c.Caches[2], checked))
	for _, pool := range []string{"all", "a"} {
		c.contains(pool, c.output("handoff", "verify", pool, www+"/page"), "Handoff works on every member.")
	}
}

func TestAHandoffThatFindsNoCopyIsAProblem(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 2)
	c.Own = `sub vcl_hash { hash_data(server.identity); }`
	c.Serve(func(http.ResponseWriter, *http.Request) {})
	c.begin(c.main(c.Caches[0]))
	c.edit(c.main(c.Caches))
	c.owners(keys(1000))
	c.until("the status says so", func() bool { return strings.Contains(strings.Join(c.status().Problems, ""), "no ask has found a copy") })
	c.contains("the cause", c.verifyHandoff("/page"), "their vcl_hash differs")
}

func TestACacheAsksTheProxiesThatAnswer(t *testing.T) {
	onBothCaches(t, 2, func(c *cacheTier) {
		c.must(c.Configure(c.ctx, xdsBinary, c.file(c.main(c.Caches)), "main", "--proxy", c.lab.Addr()+","+c.address))
		c.must(c.Start(c.ctx, c.Caches...))
		c.serve(c.main(c.Caches))
		c.until("the dead proxy is passed over", func() bool { return strings.Contains(c.verifyHandoff("/page"), "works on every member") })
	})
}
