package purge_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
	"ringkeeper/test/testseed"
)

// busySite models caches that hand off to each other, and a proxy that can be cut off, around a real
// service. All of it is guarded by the rig's mutex.
type busySite struct {
	*rig
	random *rand.Rand
	// origin has each URI's version, and safe the newest whose purge is done.
	origin, safe map[string]int
	stored       map[netip.AddrPort]map[string]cachedCopy
	latency      map[string]time.Duration
	inFlight     []copyInFlight
	purges       []sitePurge

	// cutOff is the topology of a proxy that has lost the server, or nil. Its gates are open until gatesClose.
	cutOff     *topology.Topology
	gatesClose time.Time
}

type cachedCopy struct {
	version int
	// taken is zero for what came from the origin.
	taken time.Time
}

type copyInFlight struct {
	cachedCopy
	to      netip.AddrPort
	uri     string
	arrives time.Time
}

type sitePurge struct {
	id, uri string
	version int
}

// siteFile returns a file whose site is on one of two pools, with some members in the first.
func siteFile(pool string, names ...string) string {
	const settings = "purge: true, fail_open: false, handoff: 127.0.0.1:8090"
	return siteOn(pool, fmt.Sprintf("main: {%s, %s}, spare: {%s, %[2]s}", members(names...), settings, members("c")))
}

func newBusySite(r *rig, seed uint64) *busySite {
	s := &busySite{
		rig: r, random: testseed.Rand(seed), origin: map[string]int{}, safe: map[string]int{},
		stored: map[netip.AddrPort]map[string]cachedCopy{}, latency: map[string]time.Duration{},
	}
	r.outdated = seed%4 == 3
	for name, address := range caches {
		copies := map[string]cachedCopy{}
		s.stored[netip.MustParseAddrPort(address)] = copies
		r.handle(name, func(w http.ResponseWriter, req *http.Request) {
			var latency time.Duration
			r.locked(func() { latency = s.latency[name] })
			answerAfter(latency)(w, req)
			r.locked(func() {
				if slices.Contains(r.down, address) {
					w.WriteHeader(http.StatusServiceUnavailable)
				} else {
					delete(copies, req.RequestURI)
				}
			})
		})
	}
	return s
}

func pick[T any](s *busySite, choices ...T) T { return choices[s.random.IntN(len(choices))] }

// get sends a client's request through a connected proxy to any member that serves.
func (s *busySite) get(uri string) {
	pool := s.top.Pools[s.top.Config.Sites["www"].Pool]
	if len(pool.Serving) == 0 {
		return
	}
	cache := pick(s, pool.Serving...)
	stored, hit := s.stored[cache.Address][uri]
	if hit && stored.version < s.safe[uri] {
		s.Errorf("%s serves version %d of %s after the purge for %d is done", cache.Name, stored.version, uri, s.safe[uri])
	}
	isThisAsk := func(c copyInFlight) bool { return c.to == cache.Address && c.uri == uri }
	if hit || slices.ContainsFunc(s.inFlight, isThisAsk) {
		return
	}
	via := s.top
	if s.cutOff != nil && time.Now().Before(s.gatesClose) {
		via = pick(s, s.top, s.cutOff)
	}
	for _, source := range via.Ring(topology.AskRing(pool.Config.Name)).Serving {
		theirs, has := s.stored[source.Address][uri]
		if has && (s.outdated || time.Since(theirs.taken) >= handoff.MinCopyAge) {
			arrives := time.Now().Add(pick(s, 0, askTime/2, askTime-2*tick))
			s.inFlight = append(s.inFlight, copyInFlight{cachedCopy{theirs.version, time.Now()}, cache.Address, uri, arrives})
			return
		}
	}
	s.stored[cache.Address][uri] = cachedCopy{version: s.origin[uri]}
}

func (s *busySite) storeArrivals() {
	s.inFlight = slices.DeleteFunc(s.inFlight, func(c copyInFlight) bool {
		arrived := !time.Now().Before(c.arrives)
		if arrived {
			s.stored[c.to][c.uri] = c.cachedCopy
		}
		return arrived
	})
}

func (s *busySite) publish(uri string) {
	s.locked(func() { s.origin[uri]++ })
	s.purges = append(s.purges, sitePurge{s.purge(uri), uri, s.origin[uri]})
}

func (s *busySite) noteDonePurges() {
	s.purges = slices.DeleteFunc(s.purges, func(p sitePurge) bool {
		done := s.status(p.id).Done
		if done {
			s.safe[p.uri] = max(s.safe[p.uri], p.version)
		}
		return done
	})
}

// disturb makes one thing happen to the pools, the members, the proxies or the server.
func (s *busySite) disturb() {
	name := pick(s, "a", "b", "c")
	switch s.random.IntN(7) {
	case 0:
		s.load(siteFile(pick(s, "main", "main", "spare"), pick(s, []string{"a"}, []string{"a", "b"}, []string{"b", "c"}, []string{"a", "b", "c"})...))
	case 1:
		s.setDrained(pick(s, nil, []string{name})...)
	case 2:
		s.locked(func() {
			s.down = pick(s, nil, []string{caches[name]})
			s.rebuildLocked()
		})
	case 3:
		s.crash()
	case 4:
		s.locked(func() {
			s.cutOff, s.gatesClose = s.top, time.Now().Add(snapshot.RuntimeTTL-tick)
			s.laggingUntil = s.gatesClose
		})
	default:
		s.locked(func() {
			s.latency[name] = pick(s, 0, 5*time.Millisecond, 120*time.Millisecond, 3*time.Second, 7*time.Second)
		})
	}
}

const tick = 50 * time.Millisecond

// run lets clients and purges arrive for some time. While nothing is disturbed, purges never let up.
func (s *busySite) run(lasts time.Duration, disturbed bool) {
	uris := []string{"/1", "/2", "/3", "/4"}
	for end := time.Now().Add(lasts); time.Now().Before(end) && !s.Failed(); s.pass(tick) {
		s.locked(s.storeArrivals)
		if disturbed && s.random.IntN(40) == 0 {
			s.disturb()
		}
		if !disturbed || s.random.IntN(40) == 0 {
			s.publish(pick(s, uris...))
		}
		s.noteDonePurges()
		s.locked(func() {
			for range 3 {
				s.get(pick(s, uris...))
			}
		})
	}
}

func TestOnABusySiteNoOldCopyIsServedAndEveryMemberReturns(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			onFakeTime(t, siteFile("main", "a", "b"), func(r *rig) {
				s := newBusySite(r, seed)
				s.run(2*time.Minute, true)
				s.load(siteFile("main", "a", "b", "c"))
				s.locked(func() {
					s.down = nil
					for name := range caches {
						s.latency[name] = 120 * time.Millisecond
					}
				})
				s.setDrained()
				s.run(20*time.Second, false)
				s.equal("members that serve in the end", len(s.pool("main").Serving), 3)
				s.pass(10 * time.Second)
				s.equal("purges that are pending in the end", s.Summary().Pending, 0)
			})
		})
	}
}
