package control

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

const sixMembers = "members: [127.0.0.1, 127.0.0.2, 127.0.0.3, 127.0.0.4, 127.0.0.5, 127.0.0.6]"

// flow reports the traffic of pool p once a second, for some seconds.
func (w *harness) flow(seconds int, pool func() traffic.Pool) {
	for range seconds {
		w.ReportTraffic(&traffic.Summary{At: time.Now(), Pools: map[string]traffic.Pool{"p": pool()}})
		w.pass(time.Second)
	}
}

// urlsWithShare is a pool with 1,000 requests a second, of which each of n URLs has a share.
func urlsWithShare(n int, share float64) func() traffic.Pool {
	pool := traffic.Pool{Figures: traffic.Figures{RequestsPerSecond: new(1000.0)}, HotSamples: 150}
	for i := range n {
		target := traffic.Target{Site: "www", Host: "a.test", Path: fmt.Sprint("/", i)}
		pool.Hot = append(pool.Hot, traffic.HotURL{Target: target, Share: share, ReadShare: share})
	}
	return func() traffic.Pool { return pool }
}

// eachMember is a pool whose serving members have some traffic, by their number.
func (w *harness) eachMember(member func(n int) traffic.Member) func() traffic.Pool {
	return func() traffic.Pool {
		pool := traffic.Pool{Members: map[string]traffic.Member{}}
		for _, endpoint := range w.pool("p").Serving {
			pool.Members[endpoint.Name] = member(int(endpoint.Address.Addr().As4()[3]))
		}
		return pool
	}
}

func (w *harness) spreads(want int) {
	w.Helper()
	if got := len(w.pool("p").Spread); got != want {
		w.Fatalf("%d URLs are spread, want %d", got, want)
	}
}

func TestAHotURLStaysSpreadUntilItHasCooled(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {hot: true, " + sixMembers + "}")
		w.flow(5, urlsWithShare(1, 0.04))
		w.spreads(0)
		w.flow(1, urlsWithShare(1, 0.3))
		w.spreads(1)
		w.flow(60, urlsWithShare(1, 0.04))
		w.restart()
		w.flow(25, urlsWithShare(0, 0))
		w.spreads(1)
		w.flow(10, urlsWithShare(0, 0))
		w.spreads(0)

		w.flow(2, urlsWithShare(20, 0.3))
		w.spreads(topology.MaxSpread)
		w.edit("p: {" + sixMembers + "}")
		w.spreads(0)
	})
}

func TestTheBusiestURLTakesThePlaceOfALukewarmOne(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {hot: true, " + sixMembers + "}")
		w.flow(2, urlsWithShare(topology.MaxSpread, 0.3))
		withNewcomer := func(share, others float64) func() traffic.Pool {
			pool := urlsWithShare(topology.MaxSpread, others)()
			newcomer := traffic.HotURL{Target: traffic.Target{Site: "www", Host: "a.test", Path: "/new"}, Share: share, ReadShare: share}
			pool.Hot = append([]traffic.HotURL{newcomer}, pool.Hot...)
			return func() traffic.Pool { return pool }
		}
		newcomerIsSpread := func() bool { return strings.Contains(fmt.Sprint(w.pool("p").Spread), "/new") }

		w.flow(2, withNewcomer(0.4, 0.3))
		if newcomerIsSpread() {
			t.Error("a URL that is hardly busier has taken another's place")
		}
		w.flow(1, withNewcomer(0.5, 0.03))
		if !newcomerIsSpread() {
			t.Error("the URL with half of all requests is not spread")
		}
		w.spreads(topology.MaxSpread)
	})
}

func TestOutliersAreEvictedUpToAThirdAndComeBackOnTrial(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {outliers: evict, " + sixMembers + "}")
		failingUpTo := func(last int) func() traffic.Pool {
			return w.eachMember(func(n int) traffic.Member {
				if n > last {
					return traffic.Member{Evidence: traffic.Evidence{Finished: 100, URLs: 40}}
				}
				return traffic.Member{Evidence: traffic.Evidence{Finished: 100, ServerErrors: 100, URLs: 40, ServerErrorURLs: 40}}
			})
		}
		w.flow(3, failingUpTo(3))
		w.has("p", "1 down, 2 down, 3 up, 4 up, 5 up, 6 up")
		w.flow(1, failingUpTo(3))
		if found := w.State().Outliers; len(found) != 1 || found[0].Member != "127.0.0.3:80" {
			t.Errorf("the outliers that serve are %v, want only 3", found)
		}
		w.restart()
		w.flow(27, failingUpTo(1))
		w.has("p", "1 down, 2 down, 3 up, 4 up, 5 up, 6 up")
		w.flow(2, failingUpTo(1))
		w.has("p", "1 up, 2 up, 3 up, 4 up, 5 up, 6 up")
		if reason := w.pool("p").Members[1].Reason; !strings.Contains(reason, "on trial") {
			t.Errorf("the reason of 2 is %q", reason)
		}

		w.flow(55, failingUpTo(1)) // the second eviction is twice as long
		w.has("p", "1 down, 2 up, 3 up, 4 up, 5 up, 6 up")
		_, err := w.Reset(w.Context(), "p")
		w.must(err)
		w.flow(1, failingUpTo(0))
		w.has("p", "1 up, 2 up, 3 up, 4 up, 5 up, 6 up")
	})
}

func TestABlindCheckerKeepsMembersInWhileTheyAnswerProxies(t *testing.T) {
	for _, check := range []string{"{interval: 10s}", "{interval: 10s, fall: 1}", "{interval: 100ms, fall: 1}"} {
		onFakeTime(t, func(w *harness) {
			w.start("p: {checks: " + check + ", " + sixMembers + "}")
			lastAnswers := map[string]traffic.Member{}
			answeringBut := func(silent int) func() traffic.Pool {
				return func() traffic.Pool {
					pool := traffic.Pool{Members: map[string]traffic.Member{}}
					for i, m := range w.pool("p").Members {
						if m.Serves() && i+1 != silent {
							lastAnswers[m.Name] = traffic.Member{LastAnswer: time.Now()}
						}
						pool.Members[m.Name] = lastAnswers[m.Name]
					}
					return pool
				}
			}
			w.flow(2, answeringBut(0))
			for n := 2; n <= 6; n++ {
				w.kill(n, true)
			}
			w.flow(120, answeringBut(0))
			w.has("p", "1 up, 2 up, 3 up, 4 up, 5 up, 6 up")
			w.flow(31, answeringBut(6))
			w.has("p", "1 up, 2 up, 3 up, 4 up, 5 up, 6 down")

			for n := 2; n <= 5; n++ {
				w.kill(n, false)
			}
			for range 70 {
				w.flow(1, answeringBut(6))
				w.has("p", "1 up, 2 up, 3 up, 4 up, 5 up, 6 down")
			}
			w.kill(5, true) // a minority goes out, whatever proxies see
			w.flow(31, answeringBut(6))
			w.has("p", "1 up, 2 up, 3 up, 4 up, 5 down, 6 down")
		})
	}
}

func TestAMajorityThatReallyDiesGoesOutAtOnce(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {checks: {interval: 100ms, fall: 1}, " + sixMembers + "}")
		w.flow(2, w.eachMember(func(int) traffic.Member { return traffic.Member{LastAnswer: time.Now()} }))
		for n := 2; n <= 6; n++ {
			w.kill(n, true)
			w.report("p", n, 1)
		}
		w.pass(200 * time.Millisecond)
		w.has("p", "1 up, 2 down, 3 down, 4 down, 5 down, 6 down")
	})
}
