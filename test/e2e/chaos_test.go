package e2e

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

var (
	soak = flag.Duration("soak", 0, "keep the chaos test going for this long")
)

// chaos is two Envoys under load, one on each protocol, each behind a relay. Each child
// pool always has two members that work, since a retry cannot leave its child.
type chaos struct {
	*scenario
	generator
	zone   *lab.DNS
	edges  [2]string
	relays [2]*lab.Relay
	// a is listed by name, and b through DNS.
	a, b []*lab.Member
	text string
}

func TestChaos(t *testing.T) {
	s := newScenario(t)
	c := &chaos{
		scenario:  s,
		generator: generator{testseed.Rand(1)},
		a:         s.members("a", 5),
		edges:     [2]string{s.edge, s.lab.Addr()},
	}
	for range 4 {
		c.b = append(c.b, s.member(""))
	}
	c.zone = s.dns(aRecords("b.test", c.b...)...)
	c.save()
	s.start()
	var loads []*lab.Load
	for i, protocol := range []string{"--delta=false", "--delta"} {
		var err error
		c.relays[i], err = s.lab.Relay(s.xds.XDS)
		s.must(err)
		s.xds.BootstrapFlags = []string{protocol, "--xds", c.relays[i].Addr}
		s.proxy(fmt.Sprint("g", i))
		loads = append(loads, s.lab.Load(s.ctx, c.edges[i], keys(200), 300))
		s.lab.SendAwkwardRequests(s.ctx, c.edges[i], www)
	}

	faults := []func(){c.save, c.save, c.badSave, c.killMember, c.drain, c.changeDNS, c.breakStream, c.crash, c.reset}
	steps := 0
	for began := time.Now(); steps < 2*len(faults) || time.Since(began) < *soak; {
		for _, i := range c.Perm(len(faults)) {
			faults[i]()
			c.checkOwners(fmt.Sprintf("seed %d, step %d, fault %d", testseed.Value(), steps, i))
			steps++
		}
	}
	for i, load := range loads {
		report := load.Stop()
		s.Logf("proxy %d: %d requests in %d steps", i, report.Sent, steps)
		equal(s, "failed requests", report.Failures, []error{})
	}
}

// checkOwners waits until the file is live and both Envoys agree with `xds where`.
func (c *chaos) checkOwners(step string) {
	c.must(c.xds.WaitLoaded(c.ctx, c.text))
	c.settle()
	c.must(lab.Until(c.ctx, func() error {
		want := c.predicted(keys(150))
		for i, edge := range c.edges {
			if n := lab.Compare(want, c.ownersAt(edge, keys(150))).Moved; n > 0 {
				return fmt.Errorf("%s: proxy %d and where differ on %d keys", step, i, n)
			}
		}
		return nil
	}))
}

// save writes a random file, and does not wait.
func (c *chaos) save() {
	listed := []any{
		checked, c.a[:3], "points: " + c.one("500", "1000"), "timeouts: {connect: " + c.one("3s", "4s") + "}",
	}
	for _, m := range c.a[3:] {
		if c.IntN(2) == 0 {
			listed = append(listed, weighted(m, float64(1+c.IntN(3))))
		}
	}
	first, second := c.one("a", "a2"), c.one("b", "b2")
	c.text = c.file(
		pool("all", fmt.Sprintf("pools: [%s, %s]", first, second)), pool(first, listed...),
		pool(second, entry(fmt.Sprintf("b.test:%d", c.b[0].Port())), checked, "balance: "+c.one("ring", "maglev")),
		listener("g0", c.edges[0], "groups: g0"), listener("g1", c.edges[1], "groups: g1"),
		site(www, c.one("all", "all", first, second),
			c.some(2, "key: path", "ignore_case: true", "rewrite: {pattern: /(.*), to: /x/$1}")...))
	c.must(c.xds.Save(c.text))
}

func (c *chaos) badSave() {
	c.must(c.xds.Save(c.one("", c.text[:len(c.text)/3], strings.Replace(c.text, "pool: ", "pool: x", 1))))
	c.settle()
	equal(c, "the file is refused", c.status().File.Error != "", true)
	if c.IntN(2) == 0 {
		c.kill()
		c.start()
	}
	c.must(c.xds.Save(c.text))
}

func (c *chaos) killMember() {
	m := c.a[c.IntN(3)]
	m.Die()
	c.await("down", m)
	c.checkOwners("a member is dead")
	c.restore(m)
}

func (c *chaos) drain() {
	member := "all/" + c.a[c.IntN(3)].Name
	c.run("drain", member)
	c.save()
	c.checkOwners("a member is drained")
	c.run("undrain", member)
}

func (c *chaos) changeDNS() {
	gone := c.IntN(len(c.b))
	c.must(c.zone.Set(aRecords("b.test", slices.Delete(slices.Clone(c.b), gone, gone+1)...)...))
	c.until("the address has gone", func() bool {
		pools, err := c.xds.Pools(c.ctx)
		return err == nil && !strings.Contains(fmt.Sprint(pools), c.b[gone].Addr)
	})
}

// breakStream has one proxy miss two edits.
func (c *chaos) breakStream() {
	relay := c.relays[c.IntN(2)]
	relay.Set([]lab.Link{lab.Cut, lab.Silent}[c.IntN(2)])
	for range 2 {
		c.save()
		c.must(c.xds.WaitLoaded(c.ctx, c.text))
	}
	if c.IntN(2) == 1 {
		relay.Set(lab.Cut) // drops whatever a silent relay has buffered
	}
	relay.Set(lab.Open)
}

// crash kills xds in the middle of an edit, and may change the file again before it starts.
func (c *chaos) crash() {
	c.save()
	c.must(c.xds.WaitLoaded(c.ctx, c.text))
	c.kill()
	if c.IntN(2) == 0 {
		c.save()
	}
	c.start()
}

func (c *chaos) reset() { c.run("reset") }
