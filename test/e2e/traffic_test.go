package e2e

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ringkeeper/test/lab"
)

// steadyRate is in requests per second. It gives samples enough, and leaves room for other tests.
const steadyRate = 300

// steadyLoad sends requests in a loop until the test ends.
func (s *scenario) steadyLoad(requests []lab.Request) *lab.Load {
	return s.lab.Load(s.ctx, s.edge, requests, steadyRate)
}

// withViral returns 500 requests, of which three in five are the given one.
func withViral(viral lab.Request) []lab.Request {
	return vary(500, func(i int, r *lab.Request) {
		if i%5 < 3 {
			*r = viral
		}
	})
}

type hotURL struct {
	URL, Pool, Member string
	Share             float64
	Spread            bool
}

// busiest returns the first of /v1/hot, or a zero one.
func (s *scenario) busiest() hotURL {
	s.Helper()
	var hot struct{ URLs []hotURL }
	s.must(s.xds.Get(s.ctx, "/v1/hot", &hot))
	return append(hot.URLs, hotURL{})[0]
}

// trafficOf returns the figures of a member of the first pool.
func (s *scenario) trafficOf(m *lab.Member) map[string]float64 {
	s.Helper()
	type member struct {
		Name    string
		Traffic map[string]float64
	}
	var shown struct{ Pools []struct{ Members []member } }
	s.must(s.xds.Get(s.ctx, "/v1/pools?detail=true", &shown))
	return find(s, shown.Pools[0].Members, m.Name, func(m member) string { return m.Name }).Traffic
}

func (s *scenario) awaitProblem(text string) {
	s.Helper()
	s.until("a problem says "+text, func() bool { return strings.Contains(strings.Join(s.status().Problems, "\n"), text) })
}

func answerWith(status int, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	}
}

func TestRealLoadIsShown(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	m[0].Handle(answerWith(http.StatusOK, "X-Cache", "HIT"))
	s.serve(pool("main", m))
	_, known := s.trafficOf(m[0])["p50_ms"]
	equal(s, "latency is known before any request", known, false)

	viral, _ := s.ownedBy(m[0])
	s.steadyLoad(withViral(viral))
	s.until("each share is within 3 points of the member's own count", func() bool {
		all := total((*lab.Member).Requests, m...)
		return all > 1500 && !slices.ContainsFunc(m, func(member *lab.Member) bool {
			return math.Abs(s.trafficOf(member)["share"]-float64(member.Requests())/float64(all)) > 0.03
		})
	})
	equal(s, "hit ratio", s.trafficOf(m[0])["hit_ratio"], 1)
	_, known = s.trafficOf(m[1])["hit_ratio"]
	equal(s, "hit ratio is known where no header tells", known, false)

	hot := s.busiest()
	hot.Share = 0
	equal(s, "the busiest URL", hot, hotURL{URL: viral.URL(), Pool: "main", Member: "m1"})
	s.contains("top", s.output("top", "main"), "m1      "+viral.URL())
	s.contains("top of no pool", s.runFailing("top", "mian"), `there is no pool "mian"`)
}

func TestAHotURLIsSpreadAndNoOtherKeyMoves(t *testing.T) {
	for name, compound := range map[string]bool{"flat": false, "compound": true} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t)
			m := s.members("m", 4)
			parts := []part{pool("main", m, "hot: true")}
			if compound {
				parts = []part{pool("main", "pools: [a, b]", "hot: true"), pool("a", m[:2]), pool("b", m[2:])}
			}
			s.serve(parts...)
			viral := get(`/v(i[r*al%25?a=$1&b={c}%REQ(x)%\"`)
			owner := s.send(viral).Member()
			requests := withViral(viral)
			load := s.steadyLoad(requests)
			s.until("the URL is spread", func() bool { return s.busiest().Spread })
			s.settle()

			s.servedBy(s.owners(slices.Repeat([]lab.Request{viral}, 200)), m...)
			s.servedBy(s.owners(slices.Repeat([]lab.Request{withMethod("HEAD", viral)}, 200)), m...)
			posts := s.owners(slices.Repeat([]lab.Request{withMethod("POST", viral)}, 50))
			equal(s, "members that get its POSTs", posts.Count(), map[string]int{owner: 50})
			s.contains("where", s.output("where", viral.URL()), "it is spread")

			report := load.Stop()
			equal(s, "failures", report.Failures, nil)
			for i, owners := range report.History {
				if requests[i].URI != viral.URI && len(owners) > 1 {
					s.Errorf("%s went to %v", requests[i].URI, owners)
				}
			}
		})
	}
}

func TestAMemberThatFailsOnlyRealRequestsIsAnOutlier(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m, checked))
	before := s.owners(keys(400))
	m[2].Handle(answerWith(http.StatusServiceUnavailable))
	s.steadyLoad(keys(400))
	s.awaitProblem("Member main/m3 is an outlier")
	equal(s, "its state under warn", s.verdict("main", m[2]).State, "up")

	s.edit(pool("main", m, checked, "outliers: evict"))
	s.await("down", m[2])
	s.contains("its reason", s.verdict("main", m[2]).Reason, "requests failed")
	equal(s, "needless moves", lab.Compare(before, s.owners(keys(400)), m[2].Name).Needless, 0)
}

func TestMembersThatOnlyXDSCannotReachAreKeptIn(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 6)
	s.serve(pool("main", m, checked))
	before := s.owners(keys(300))
	s.steadyLoad(keys(300))
	s.until("every member has reported traffic", func() bool {
		return !slices.ContainsFunc(m, func(member *lab.Member) bool { return s.trafficOf(member)["share"] == 0 })
	})
	for _, member := range m[1:] {
		member.RefuseFrom(s.xds.Process)
	}
	s.awaitProblem("xds cannot reach 5 of the 6 members of pool main")
	s.settle()
	s.sameOwners("while xds is blind", s.owners(keys(300)), before)

	m[1].Set(lab.Sick)
	m[1].RefuseFrom(nil)
	m[2].Die()
	s.await("down", m[1], m[2])
	s.servedBy(s.owners(keys(300)), m[0], m[3], m[4], m[5])
}

// answerSlowly takes a second and a half over a POST before it answers, and over a download after it has begun.
func answerSlowly(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	if r.Method == http.MethodGet {
		fmt.Fprintln(w, "first half")
		_ = http.NewResponseController(w).Flush()
	}
	time.Sleep(1500 * time.Millisecond)
	fmt.Fprintln(w, "second half")
}

func TestARollingRestartWithWaitLosesNoSlowRequest(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	for _, member := range m {
		member.Handle(answerSlowly)
	}
	s.serve(pool("main", m, checked))
	load := s.steadyLoad(vary(32, func(i int, r *lab.Request) {
		if i%2 == 0 {
			*r = withMethod("POST", *r)
		}
	}))
	for _, member := range m {
		s.output("drain", "main/"+member.Name, "--wait")
		member.Die()
		s.must(member.Revive())
		s.contains("undrain", s.output("undrain", "main/"+member.Name, "--wait"), "is up")
	}
	report := load.Stop()
	equal(s, "failures", report.Failures, nil)
	s.Logf("%d slow requests", report.Sent)
}

func TestWaitNamesWhatItWaitsFor(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m, checked, "timeouts: {receive: 0}"))
	request, _ := s.ownedBy(m[0])
	m[0].Set(lab.Hang)
	answer := s.sendAsync(request)
	s.until("the request is reported", func() bool { return s.trafficOf(m[0])["in_flight"] == 1 })
	s.contains("a request in flight", s.runFailing("drain", "main/m1", "--wait", "--timeout", "3s"),
		"stays drained, but is not idle after 3s: requests in flight: 1")

	var waiting sync.WaitGroup
	var err error
	waiting.Go(func() { _, err = lab.Output(s.ctx, "", xdsBinary, "drain", "main/m1", "--wait", "--api", s.xds.API) })
	m[0].Set(lab.Sick)
	equal(s, "the held request", answer().Status, http.StatusOK)
	waiting.Wait()
	s.must(err)

	s.until("the check fails", func() bool { return strings.Contains(s.verdict("main", m[0]).Reason, "503") })
	s.contains("a member that is down", s.runFailing("undrain", "main/m1", "--wait", "--timeout", "3s"), "it is down: check")
	s.must(s.envoy.Signal(syscall.SIGSTOP))
	m[0].Set(lab.Healthy)
	s.until("the check passes", func() bool { return s.verdict("main", m[0]).State == "up" })
	s.contains("a proxy that lags", s.runFailing("undrain", "main/m1", "--wait", "--timeout", "3s"), "proxies that lack the change: 1")
	s.must(s.envoy.Signal(syscall.SIGCONT))
	s.output("undrain", "main/m1", "--wait")
}
