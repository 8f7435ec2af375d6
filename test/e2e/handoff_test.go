package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

func TestPlannedChangesCostTheOriginNothing(t *testing.T) {
	onBothCaches(t, 8, func(c *cacheTier) {
		objects, m := keys(2000), c.Caches
		c.begin(c.main(m[:4]))
		equal(c, "fetches that fill the tier", c.fetchesFor(objects), len(objects))
		equal(c, "open with no change", c.poolStatus("main").Handoff.Open, false)

		// Each change begins from a tier in which only the owners have the objects, or it would prove nothing.
		for _, step := range []struct {
			what          string
			before, after []any
		}{
			{"a join", []any{m[:4]}, []any{m[:5]}},
			{"a leave", []any{m[:5]}, []any{m[1:5]}},
			{"two joins at once", []any{m[1:5]}, []any{m[1:7]}},
			{"a reweight", []any{m[1:7]}, []any{weighted(m[1], 3), weighted(m[2], 0.3), m[3:7]}},
			{"a doubling", []any{m[:4]}, []any{m}},
		} {
			objects = vary(len(objects), func(i int, r *lab.Request) { r.URI = fmt.Sprintf("/%s/%d", strings.ReplaceAll(step.what, " ", "-"), i) })
			c.edit(c.main(step.before...))
			c.owners(objects)
			owners := c.predicted(objects)
			c.edit(c.main(step.after...))
			if moved := lab.Compare(owners, c.predicted(objects)).Moved; moved < len(objects)/10 {
				c.Errorf("%s moved only %d keys", step.what, moved)
			}
			equal(c, "fetches after "+step.what, c.fetchesFor(objects), 0)
		}
	})
}

func TestARollCostsTheOriginNothing(t *testing.T) {
	onBothCaches(t, 3, func(c *cacheTier) {
		objects := keys(2000)
		c.begin(c.main(c.Caches))
		c.owners(objects)
		filled := c.Fetches()

		var restarted []string
		out, err := c.xds.Roll(c.ctx, "main", func(member string) error {
			restarted = append(restarted, member)
			if _, err := lab.Map(c.ctx, c.edge, objects); err != nil {
				return err
			}
			return c.restart(member)
		}, "--settle=0s")
		if err != nil {
			c.Fatal(err, out)
		}
		equal(c, "restarted", restarted, lab.Names(c.Caches...))
		c.owners(objects)
		equal(c, "fetches", c.Fetches()-filled, 0)
	})
}

func TestHandoffFollowsEveryKindOfKey(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 4)
	// The cache changes the URL and drops the cookie, so only the hint can lead an ask to the old owner.
	c.Own = `sub vcl_recv { unset req.http.Cookie; unset req.http.X-User; set req.url = "/own" + req.url; }`
	routes := site(www, "main", "routes:",
		"  - {match: {prefix: /path/}, key: [path]}",
		"  - {match: {prefix: /query/}, key: [host, 'query:a%b', 'query:id']}",
		"  - {match: {prefix: /cookie/}, key: ['cookie:sid', 'cookie:absent']}",
		"  - {match: {prefix: /header/}, key: ['header:x-user', client_ip]}",
		"  - {match: {prefix: /case/}, ignore_case: true, rewrite: {pattern: /case/(.*), to: /$1}}")
	objects := vary(500, func(i int, r *lab.Request) {
		r.URI = fmt.Sprintf("/%s/Object%d?id=%[2]d&a%%b=%%20", []string{"path", "query", "cookie", "header", "case"}[i%5], i)
		r.Header = []string{fmt.Sprintf(`Cookie: a=b; sid="%d"`, i), fmt.Sprint("X-User: user ", i)}
		r.Host = www + ":8080"
	})
	c.begin(c.main(c.Caches[:3]), routes)
	c.owners(objects)
	c.edit(c.main(c.Caches), routes)
	equal(c, "fetches after a join", c.fetchesFor(objects), 0)
}

func TestHandoffInACompoundPool(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 5)
	file := func(children string, a ...*lab.Member) []part {
		return []part{
			pool("all", "pools: "+children, "timeouts: {receive: 40s}", c.handoff()),
			pool("a", a, checked, "points: 1000", "purge: true"),
			pool("b", c.Caches[3], checked, "points: 1000", "purge: true"),
			pool("c", c.Caches[4], checked, "points: 1000", "purge: true"),
		}
	}
	objects := keys(600)
	c.begin(file("[a, b]", c.Caches[:2]...)...)
	c.owners(objects)
	c.edit(file("[a, b]", c.Caches[:3]...)...)
	equal(c, "fetches after a member joins a child", c.fetchesFor(objects), 0)
	c.edit(file("[a, b, c]", c.Caches[:3]...)...)
	equal(c, "fetches after a child joins", c.fetchesFor(objects), 0)

	ofB := c.movedTo(c.Caches[3], objects)
	c.edit(file("[a, c]", c.Caches[:3]...)...)
	equal(c, "source", c.where(ofB[:1])[0].Source, "b/c4")
	c.run("purge", ofB[0].URL())
	equal(c, "fetches after a child leaves, and one of its objects is purged", c.fetchesFor(objects), 1)
}

func TestHandoffInEachOfTwoTiers(t *testing.T) {
	shields := newCacheTier(t, lab.VarnishKind, 2)
	s, inner := shields.scenario, shields.lab.Addr()
	fronts, err := s.lab.CacheTier(lab.NginxKind, 2)
	s.must(err)
	fronts.Origin = s.lab.MemberAt("inner", inner)
	file := func(i int) []part {
		return []part{
			shields.main(shields.Caches[i]),
			pool("front", fronts.Caches[i], checked, "timeouts: {receive: 40s}", shields.handoff()),
			listener("edge", s.edge), listener("inner", inner),
			{"sites", "edge", []string{"hosts: " + www, "listeners: edge", "pool: front"}},
			{"sites", "inner", []string{"hosts: " + www, "listeners: inner", "pool: main"}},
		}
	}
	s.must(fronts.Configure(s.ctx, xdsBinary, s.file(file(0)...), "front"))
	s.must(fronts.Start(s.ctx, fronts.Caches...))
	shields.begin(file(0)...)
	objects := keys(200)
	s.owners(objects[:100])
	s.ownersAt(inner, objects[100:])

	shields.edit(file(1)...)
	toShields := func() int { return s.stats(`^cluster\.main\.upstream_rq_total`).Sum() }
	before := toShields()
	equal(s, "fetches for what a front has", shields.fetchesFor(objects[:100]), 0)
	equal(s, "requests to the shields for that", toShields()-before, 0)
	equal(s, "fetches for what only a shield has", shields.fetchesFor(objects[100:]), 0)
}

func TestAHotURLIsFilledFromItsOwner(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 3)
	c.Own = `sub vcl_deliver { set resp.http.X-Member = server.identity; }`
	c.begin(c.main(c.Caches, "hot: true"))
	viral := get("/viral")
	c.send(viral)
	load := c.lab.Load(c.ctx, c.edge, slices.Repeat([]lab.Request{viral}, 8), 600)
	c.until("the URL is spread", func() bool { return len(c.owners(slices.Repeat([]lab.Request{viral}, 30)).Count()) == 3 })
	equal(c, "failures", load.Stop().Failures, nil)
	equal(c, "fetches", c.Fetches(), 1)
}

func TestASpilledRequestIsFilledFromItsOwner(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 3)
	c.Own = `import vtc; sub vcl_deliver { set resp.http.X-Member = server.identity; if (req.http.X-Slow) { vtc.sleep(50ms); } }
		sub vcl_backend_response { set beresp.do_stream = false; } # so the first answer shows that the copy is whole`
	c.begin(c.main(c.Caches, "load_cap: 1.1"))
	c.send(get("/viral"))
	owners := c.owners(slices.Repeat([]lab.Request{get("/viral", "X-Slow: 1")}, 40))
	if len(owners.Count()) < 2 {
		c.Errorf("nothing was spilled: %v", owners.Count())
	}
	equal(c, "fetches", c.Fetches(), 1)
}

func TestAnOperatorFollowsAHandoff(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 3)
	objects, leaver := keys(300), c.Caches[2]
	c.begin(c.main(c.Caches))
	c.owners(objects)
	moving := c.movedTo(leaver, objects)

	smaller, err := c.lab.WriteFile("smaller.yaml", c.file(c.main(c.Caches[:2])))
	c.must(err)
	c.contains("plan", c.output("plan", smaller), "They are handed off")
	c.edit(c.main(c.Caches[:2]))
	c.contains("where", c.output("where", moving[0].URL()), "source c3")

	c.kill()
	c.start()
	equal(c, "sources after a restart", c.sources("main"), []string{"c1", "c2", "c3"})
	c.until("the proxy reports again", func() bool { return strings.Contains(c.output("status"), "asks a second") })
	equal(c, "fetches after a restart", c.fetchesFor(objects), 0)
	c.until("the asks are counted", func() bool { return c.poolStatus("main").Handoff.HitRatio == 1 })
	status := c.output("status")
	c.contains("status", status, "of which 100")
	c.contains("status", status, "leaving; it can be switched off")

	b := c.browse()
	b.shows(".handoff", "min left")
	b.shows(".handoff", "c3 has left, and gives")
	b.checkLayout("handoff", 1400, 900, "light")

	c.Kill(leaver)
	c.until("the leaver is no source", func() bool { return len(c.sources("main")) == 2 })
	equal(c, "open with nobody to ask", c.poolStatus("main").Handoff.Open, false)
}

func TestReplicasAgreeOnAHandoff(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 3)
	f := newFleet(c.scenario)
	objects, purges := keys(300), "purge: true"
	c.configure(c.main(c.Caches, purges))
	c.must(c.Start(c.ctx, c.Caches...))
	f.pin().serve(c.main(c.Caches, purges))
	c.owners(objects)
	moving := c.movedTo(c.Caches[2], objects)

	// Replica c misses the change, and learns of it from the others.
	c.killProcess(f.c.Process)
	smaller := f.file(c.main(c.Caches[:2], purges))
	for _, replica := range f.replicas {
		c.must(replica.Save(smaller))
	}
	f.settle()
	c.must(f.c.Start(c.ctx))
	f.settle()
	for _, replica := range f.replicas {
		f.on(replica)
		c.until("the leaver is a source", func() bool { return c.where(moving[:1])[0].Source == "c3" })
	}

	c.run("purge", moving[0].URL())
	before := c.Fetches()
	c.ownersAt(f.edges[1], objects)
	equal(c, "fetches, with one object purged", c.Fetches()-before, 1)
}

func TestARollStopsAndResumes(t *testing.T) {
	s := newScenario(t)
	members := s.members("m", 3)
	s.serve(pool("main", members, checked))
	var restarted []string
	failAt := func(failing string) func(string) error {
		return func(member string) error {
			if member == failing {
				return errors.New("no")
			}
			equal(s, "state during the command", s.verdict("main", &lab.Member{Name: member}).State, "drained")
			restarted = append(restarted, member)
			return nil
		}
	}

	out, err := s.xds.Roll(s.ctx, "main", failAt(""), "--dry-run")
	s.must(err)
	s.contains("a dry run", out, "main/m3 (3 of 3)\n  check that the others are up\n  drain\n")

	s.underLoad(keys(100), func(func()) {
		out, err = s.xds.Roll(s.ctx, "main", failAt("m2"))
		equal(s, "a failed command fails the roll", err != nil, true)
		s.contains("what is left", out, "main/m2 is still drained")
		s.contains("how to resume", out, "xds roll main --from main/m2 --api="+s.xds.API+" -- sh -c 'echo")
		_, err = s.xds.Roll(s.ctx, "main", failAt(""), "--from", "main/m2")
		s.must(err)
	})
	equal(s, "restarted", restarted, lab.Names(members...))
	s.await("up", members...)

	s.failChecks(members[2])
	out, _ = s.xds.Roll(s.ctx, "main", failAt(""))
	s.contains("another member is down", out, "main/m3 is down: check GET /health failed")
	s.contains("what is left", out, "It has left no member drained")
}
