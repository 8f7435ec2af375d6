package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ringkeeper/test/lab"
)

// tiers starts examples/tiers as the scenario's server.
func (s *scenario) tiers() *lab.Tiers {
	s.Helper()
	tiers, err := s.lab.Tiers(s.ctx, lab.Tools{XDS: xdsBinary, Envoy: envoyBinary})
	s.must(err)
	s.xds, s.edge = tiers.Server, tiers.Edge
	return tiers
}

// shieldsOf sends the requests to each address at once, and returns the one shield
// that each came through.
func (s *scenario) shieldsOf(requests []lab.Request, addrs ...string) lab.Owners {
	s.Helper()
	seen := make([]lab.Owners, len(addrs))
	var group errgroup.Group
	for i, addr := range addrs {
		group.Go(func() error {
			client := lab.Client{Addr: addr}
			defer client.Close()
			for _, r := range requests {
				response, err := client.Do(s.ctx, r)
				if err != nil || response.Status != http.StatusOK {
					return fmt.Errorf("%s at %s: status %d: %w", r.URL(), addr, response.Status, err)
				}
				caches := strings.Fields(response.Header.Get("X-Cache"))
				seen[i] = append(seen[i], caches[len(caches)-1])
			}
			return nil
		})
	}
	s.must(group.Wait())
	for _, other := range seen[1:] {
		s.sameOwners("the shield, from another front", other, seen[0])
	}
	return seen[0]
}

// checkEven checks that there is a count for each member, within a third of the mean.
func (s *scenario) checkEven(what string, counts map[string]int, members int) {
	s.Helper()
	sum := 0
	for _, n := range counts {
		sum += n
	}
	mean := sum / members
	for _, n := range counts {
		if len(counts) != members || n < mean*2/3 || n > mean*4/3 {
			s.Errorf("%s: not even over %d members: %v", what, members, counts)
			return
		}
	}
}

func TestTiers(t *testing.T) {
	s := newScenario(t)
	tiers := s.tiers()
	objects := keys(1000)
	fronts := []string{tiers.Caches["front-1"].Addr, tiers.Caches["front-2"].Addr, tiers.Caches["front-3"].Addr}
	atOrigin := func() int { return total((*lab.Member).Requests, tiers.Origins...) }

	shields := s.shieldsOf(objects, fronts...)
	equal(s, "requests at the origin", atOrigin(), 1000)
	s.sameOwners("shields against where", shields, s.predicted(objects, "--listener", "inner"))
	equal(s, "the hot prefix", s.shieldsOf([]lab.Request{get("/live/a")}, s.edge), []string{"hot-1"})

	for name, r := range map[string]lab.Request{
		"logged in": get("/account", "Cookie: a=1; sid=2"), "POST": withMethod("POST", get("/form")),
	} {
		s.checkEven(name, s.shieldsOf(slices.Repeat([]lab.Request{r}, 1000), s.edge).Count(), 4)
	}

	// A front that fetches late is told the copy's age, so its own expires with the first.
	aged := get("/aged?max-age=600")
	age := func(addr string) int {
		response, err := lab.Send(s.ctx, addr, aged)
		s.must(err)
		seconds, _ := strconv.Atoi(response.Header.Get("Age")) // none is 0
		return seconds
	}
	s.until("the first copy is 2 s old", func() bool { return age(fronts[0]) >= 2 })
	equal(s, "a new copy is as old", age(fronts[1]) >= 2, true)

	before := atOrigin()
	s.killProcess(tiers.Caches["front-1"].Process)
	s.shieldsOf(objects, s.edge)
	equal(s, "more requests at the origin, a front lost", atOrigin()-before, 0)

	s.killProcess(tiers.Caches["shield-1"].Process)
	newOwners := map[string]int{}
	for i, shield := range s.shieldsOf(objects, tiers.Inner) {
		if shields[i] == "shield-1" {
			newOwners[shield]++
		} else if shield != shields[i] {
			s.Errorf("%s moved from %s to %s", objects[i].URI, shields[i], shield)
		}
	}
	equal(s, "more requests at the origin, a shield lost", atOrigin()-before, shields.Count()["shield-1"])
	s.checkEven("its objects", newOwners, 3)
}

func TestRegionsShareAThirdTier(t *testing.T) {
	s := newScenario(t)
	text := s.read("../../examples/regions.yaml")
	move := s.lab.Mover()
	pools := map[string][]*lab.Member{}
	for pool, addresses := range map[string]string{
		"east": "11.1 11.2", "west": "21.1 21.2", "shared": "31.1 31.2 31.3",
	} {
		for _, address := range strings.Fields(addresses) {
			addr := move("127.0." + address + ":6081")
			member := s.lab.MemberAt(addr, addr)
			s.must(member.Revive())
			pools[pool] = append(pools[pool], member)
		}
	}
	s.must(s.xds.Save(move(text)))
	s.start()
	s.proxy("east")
	s.proxy("west")
	s.servedBy(s.ownersAt(move("127.0.10.1:8080"), keys(100)), pools["east"]...)
	s.servedBy(s.ownersAt(move("127.0.20.1:8080"), keys(100)), pools["west"]...)
	east := s.ownersAt(move("127.0.10.1:8081"), keys(100))
	s.servedBy(east, pools["shared"]...)
	s.sameOwners("west against east", s.ownersAt(move("127.0.20.1:8081"), keys(100)), east)
}

func TestProxyAnswersRevalidationsForABusyOrigin(t *testing.T) {
	s := newScenario(t)
	origin := s.member("origin")
	release := make(chan struct{})
	defer close(release)
	origin.Handle(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			<-release
		}
		w.Header().Set("Cache-Control", "max-age=1")
		w.Header().Set("ETag", `"a"`)
		fmt.Fprint(w, "body")
	})
	s.serve(pool("main", origin, "busy: {clients: 127.0.0.1, requests: 2, extend: 1h}", "timeouts: {receive: 0}"))
	cache := s.lab.Addr()
	_, err := s.lab.Varnish(s.ctx, "cache", cache, fmt.Sprintf(`vcl 4.1; backend edge { .host = %q; }
		sub vcl_backend_response { set beresp.grace = 0s; set beresp.keep = 1h; }`, s.edge))
	s.must(err)
	cached := func() lab.Response {
		response, err := lab.Send(s.ctx, cache, get("/object"))
		s.must(err)
		return response
	}
	revalidation := get("/", `If-None-Match: "a"`)
	answeredByProxy := func(r lab.Request) bool { return s.send(r).Status == http.StatusNotModified }

	cached()
	equal(s, "a 304 while idle", answeredByProxy(revalidation), false)
	for range 3 {
		s.sendAsync(get("/slow"))
	}
	s.until("the pool is busy", func() bool { return answeredByProxy(revalidation) })
	before := origin.Requests()
	s.until("Varnish has revalidated", func() bool { return cached().Header.Get("Cache-Control") == "max-age=3600" })
	response := cached()
	equal(s, "status of its copy", response.Status, http.StatusOK)
	equal(s, "body of its copy", response.Body, "body")
	equal(s, "Location of its copy", response.Header.Get("Location"), "")
	equal(s, "requests at the origin", origin.Requests()-before, 0)

	otherCaller := revalidation
	otherCaller.From = loopback(9)
	equal(s, "by date", answeredByProxy(get("/", "If-Modified-Since: "+time.Now().UTC().Format(http.TimeFormat))), true)
	for name, r := range map[string]lab.Request{
		"a first fetch": get("/"), "another caller": otherCaller, "a POST": withMethod("POST", revalidation),
		"a cookie":    get("/", `If-None-Match: "a"`, "Cookie: a=1"),
		"credentials": get("/", `If-None-Match: "a"`, "Authorization: x"),
	} {
		equal(s, name+" gets a 304", answeredByProxy(r), false)
	}

	s.kill()
	s.until("a proxy without xds stops answering for the pool", func() bool { return !answeredByProxy(revalidation) })
}
