package purge

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"ringkeeper/internal/topology"
	"ringkeeper/test/testseed"
)

func init() { testseed.SeedRapid() }

// cacheModel simulates the origin and both tiers of caches around a tracker.
type cacheModel struct {
	*harness
	random *rapid.T
	// origin has the current version of each URI, and copies the version that each cache fetched.
	origin   map[string]int
	copies   map[cacheKey]int
	inFlight []sentDebt
	purges   []modelPurge
}

type cacheKey struct{ member, uri string }

// sentDebt is a request that has taken effect, and whose answer has yet to arrive.
type sentDebt struct {
	member *memberState
	debt   *debt
}

// modelPurge is a purge that was submitted when uri changed to version.
type modelPurge struct {
	id, uri string
	version int
}

// fetch requests a URI from any serving member of a pool, which on a miss fills from
// the tier behind. It fails if a tier that it needs has no serving member.
func (c *cacheModel) fetch(pool, uri string) (version int, ok bool) {
	serving := c.topology.Pools[pool].Serving
	if len(serving) == 0 {
		return 0, false
	}
	key := cacheKey{rapid.SampledFrom(serving).Draw(c.random, "cache").Name, uri}
	if cached, hit := c.copies[key]; hit {
		return cached, true
	}
	version = c.origin[uri]
	if pool == "front" {
		version, ok = c.fetch("shield", uri)
		if !ok {
			return 0, false
		}
	}
	c.copies[key] = version
	return version, true
}

// step makes one random thing happen.
func (c *cacheModel) step(uri string) {
	m := rapid.SampledFrom(c.sortedMembers()).Draw(c.random, "member")
	switch rapid.IntRange(0, 12).Draw(c.random, "step") {
	case 0:
		c.origin[uri]++
		c.purges = append(c.purges, modelPurge{id: c.purge(uri), uri: uri, version: c.origin[uri]})
	case 1:
		address := rapid.SampledFrom([]string{"127.0.0.1:80", "127.0.0.3:80", "127.0.0.4:80"})
		c.down = rapid.SliceOfN(address, 0, 2).Draw(c.random, "down")
	case 2:
		c.shields = rapid.SampledFrom([]string{oneShield, bothShields}).Draw(c.random, "shields")
	case 3:
		c.inFlight = nil
		c.restart()
	case 4, 5, 6, 7:
		c.sendNext(m)
	case 12:
		if len(c.purges) > 0 {
			c.cancel(c.jobs[rapid.SampledFrom(c.purges).Draw(c.random, "cancelled").id])
		}
	default:
		c.answerOldest()
	}
}

// sendNext sends a member its next debt, which either fails or takes effect at once.
func (c *cacheModel) sendNext(m *memberState) {
	d, _ := m.nextDebt(c.now)
	if d == nil {
		return
	}
	if rapid.IntRange(0, 4).Draw(c.random, "luck") == 0 {
		c.recordResult(m, d, sendResult{failure: "failed", refused: rapid.Bool().Draw(c.random, "refused")}, 0, c.now)
		return
	}
	delete(c.copies, cacheKey{m.ref.Member, string(d.owed.item.URI)})
	c.inFlight = append(c.inFlight, sentDebt{m, d})
}

func (c *cacheModel) answerOldest() {
	if len(c.inFlight) == 0 {
		return
	}
	sent := c.inFlight[0]
	c.inFlight = c.inFlight[1:]
	c.recordResult(sent.member, sent.debt, sendResult{}, 0, c.now)
}

func TestNoServingMemberHasACopyOlderThanAPurgeThatIsDone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := &cacheModel{harness: newHarness(t), random: t, origin: map[string]int{}, copies: map[cacheKey]int{}}
		for range 80 {
			c.now = c.now.Add(time.Second)
			uri := rapid.SampledFrom([]string{"/a", "/b"}).Draw(t, "uri")
			c.step(uri)
			c.pass()
			version, ok := c.fetch("front", uri)
			for _, p := range c.purges {
				if ok && p.uri == uri && c.status(c.jobs[p.id]).Done && version < p.version {
					t.Fatalf("version %d of %s is served after %+v is done", version, uri, p)
				}
			}
		}

		c.down = nil
		c.shields = bothShields
		c.restart()
		c.payAll()
		inMemory := len(c.pending) + len(c.owedItems)
		stored := len(c.disk[itemBucket]) + len(c.disk[topology.HoldBucket])
		if inMemory+stored > 0 {
			t.Fatalf("%d things are left in memory and %d in the store once all have answered", inMemory, stored)
		}
	})
}
