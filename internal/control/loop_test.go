package control

import (
	"errors"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/topology"
	"ringkeeper/test/testseed"

	"ringkeeper/internal/store"
)

const (
	pair  = "members: [127.0.0.1, 127.0.0.2]"
	quick = "checks: {interval: 1s, fall: 1, rise: 3}"
)

func TestAFloodOfReportsCostsFewProbes(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {" + pair + "}")
		w.report("p", 1, 2)
		w.report("other", 1, 50)
		if n := w.probed(1); n != 0 {
			w.Errorf("%d probes before the third report", n)
		}
		for range 100 {
			w.report("p", 1, 1000)
			w.pass(100 * time.Millisecond)
		}
		w.has("p", "1 up, 2 up")
		if n := w.probed(1); n < 1 || n > 6 {
			w.Errorf("%d probes in 10 s", n)
		}
	})
}

func TestExclusionLastsThroughARestartAndIsLoggedOnce(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {" + pair + "}")
		w.kill(1, true)
		w.report("p", 1, 3)
		w.pass(time.Minute)
		if n := strings.Count(w.logged.String(), "member is down"); n != 1 {
			w.Errorf("logged %d times:\n%s", n, &w.logged)
		}
		w.kill(1, false)
		w.restart()
		w.pass(30 * time.Second)
		w.has("p", "1 down, 2 up")
		w.pass(20 * time.Second)
		w.has("p", "1 up, 2 up")
		before := w.probed(1)
		w.pass(time.Hour)
		if w.probed(1) != before {
			w.Error("recovery probes go on after the recovery")
		}
	})
}

func TestWithoutRecoveryOnlyAResetHelps(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {" + pair + ", recovery: {after: 0}, checks: {fall: 1000}}")
		w.kill(1, true)
		w.report("p", 1, 3)
		w.kill(1, false)
		w.pass(time.Hour)
		w.has("p", "1 down, 2 up")
		_, err := w.Reset(w.Context(), "p")
		w.must(err)
		w.pass(time.Second)
		w.restart()
		w.has("p", "1 up, 2 up")
	})
}

func TestPoolsShareAProbe(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {" + pair + ", " + quick + "}, q: {" + pair + ", " + quick + "}")
		w.pass(100 * time.Second)
		if w.probed(1) > 102 {
			w.Errorf("%d probes in 100 intervals", w.probed(1))
		}
	})
}

func TestAMemberStaysInWhileItsNewAddressIsChecked(t *testing.T) {
	for name, test := range map[string]struct {
		address string
		move    func(*harness)
	}{
		"by an edit": {"127.0.0.1", func(w *harness) { w.edit("p: {members: [{name: m, address: 127.0.0.2}, 127.0.0.3], " + quick + "}") }},
		"in DNS":     {"a.test", func(w *harness) { w.resolveTo(2) }},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeTime(t, func(w *harness) {
				w.resolveTo(1)
				w.start("p: {members: [{name: m, address: " + test.address + "}, 127.0.0.3], " + quick + "}")
				w.locked(func() { w.latency = 400 * time.Millisecond })
				test.move(w)
				for range 300 {
					if serving := len(w.pool("p").Serving); serving != 2 {
						w.Fatalf("%d members serve, want 2", serving)
					}
					w.pass(50 * time.Millisecond)
				}
				w.has("p", "2 up, 3 up")
				w.locked(func() { w.latency = 0 })
				w.pass(time.Second)
			})
		})
	}
}

func TestANameThatIsOutStaysOutUntilAnAddressRecovers(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.resolveTo(1)
		w.start("p: {members: a.test, checks: {interval: 10s, fall: 1, rise: 3}}")
		w.kill(1, true)
		w.pass(20 * time.Second)
		w.resolveTo(2)
		w.pass(5 * time.Second)
		w.has("p", "1 down, 2 down")
		w.pass(5 * time.Second)
		w.has("p", "2 down")
		w.pass(25 * time.Second)
		w.resolveTo(2, 3)
		w.pass(6 * time.Second)
		w.has("p", "2 up, 3 up")
	})
}

func TestTheLastAddressesOutliveARestart(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.resolveTo(1, 2)
		w.start("p: {members: a.test}")
		w.resolveTo()
		w.pass(time.Hour)
		w.start("p: {members: a.test, dns_max_ttl: 5s}")
		w.has("p", "1 up, 2 up")
		if stale := w.pool("p").Members[0].Stale; stale == nil || time.Since(stale.Since) < time.Hour {
			w.Errorf("staleness is %+v, want an hour", stale)
		}
	})
}

func TestADrainLastsAsLongAsItsEntry(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.resolveTo(3, 4)
		const members = "{members: [127.0.0.1, 127.0.0.2, a.test]}"
		w.start("p: " + members)
		for _, member := range []string{"127.0.0.1", "A.test"} {
			_, err := w.Drain(w.Context(), "p", member)
			w.must(err)
		}
		w.resolveTo(3, 4, 5)
		w.restart()
		w.edit("q: " + members)
		w.has("q", "1 drained, 2 up, 3 drained, 4 drained, 5 drained")

		if _, err := w.Undrain(w.Context(), "q", "127.0.0.3"); !errors.As(err, new(Refusal)) {
			w.Errorf("undraining a part of a drained name: %v", err)
		}
		if _, err := w.Drain(w.Context(), "p", "127.0.0.2"); !errors.As(err, new(topology.NotFound)) {
			w.Errorf("draining in a pool that has gone: %v", err)
		}
		_, err := w.Undrain(w.Context(), "q", "a.test:80")
		w.must(err)
		w.edit("q: {members: [127.0.0.2, a.test]}")
		w.edit("q: " + members)
		w.has("q", "1 up, 2 up, 3 up, 4 up, 5 up")
	})
}

func TestARampOnlyRisesWhateverElseHappens(t *testing.T) {
	for seed := range uint64(10) {
		onFakeTime(t, func(w *harness) {
			const settings = ", ramp: 100s, " + quick + "}"
			w.start("p: {" + pair + settings)
			w.has("p", "1 up, 2 up")
			random, grown := testseed.Rand(seed), "p: {members: [127.0.0.1, 127.0.0.2, 127.0.0.3]"+settings
			if seed%2 == 0 {
				w.edit(grown)
			} else {
				w.start(grown) // added while xds was stopped
			}
			began, points := time.Now(), 0
			for time.Since(began) < 95*time.Second {
				serving := w.pool("p").Serving
				now, due := serving[len(serving)-1].Points, int(8192*time.Since(began).Seconds()/100)
				if now < points || now < due-450 || now > due+450 {
					w.Fatalf("seed %d: %d points after %d, at %s", seed, now, points, time.Since(began))
				}
				points = now
				switch random.IntN(6) {
				case 0:
					w.restart()
				case 1:
					w.edit(grown + ", unused: {members: 127.0.0.9}")
				case 2:
					w.kill(1, random.IntN(2) == 0)
				}
				w.pass(time.Duration(random.IntN(4000)) * time.Millisecond)
			}
			w.pass(5 * time.Second)
			if m, _ := w.pool("p").Member("127.0.0.3:80"); m.State != topology.Up {
				w.Fatalf("seed %d: %s after the ramp", seed, m.State)
			}
		})
	}
}

func TestBusyDoesNotFlapAtTheThreshold(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {" + pair + ", busy: {clients: 127.*, requests: 10}}")
		load := func(n int, d time.Duration, busy bool) {
			w.Helper()
			w.locked(func() { w.inFlight = n })
			w.pass(d)
			if since := w.pool("p").Busy; since.IsZero() == busy {
				w.Fatalf("with %d in flight, the pool is busy since %v", n, since)
			}
		}
		load(10, time.Minute, false)
		for range 20 {
			load(11, time.Second, true)
			load(9, 2*time.Second, true)
		}
		load(9, 4*time.Second, false)
	})
}

func TestTheStateShowsAnothersFailedWriteAndTheRecovery(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {members: 127.0.0.1}")
		w.pass(time.Minute)
		if w.store.Apply(store.Change{Bucket: "purges", Value: []byte("has no key")}) == nil {
			w.Fatal("the write did not fail")
		}
		w.pass(time.Millisecond)
		if w.State().StoreError == "" {
			w.Error("the failure is not shown")
		}
		w.pass(2 * storeRetry)
		if problem := w.State().StoreError + w.store.Problem(); problem != "" {
			w.Errorf("the store works, but it shows %q", problem)
		}
	})
}
