package purge_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"
)

// askTime is that of a pool with the default timeouts.
const askTime = 500 * time.Millisecond

func handingOff(names ...string) string { return onePool("true, handoff: 127.0.0.1:8090", names...) }

// withOpenHandoff runs a test just after b has joined a.
func withOpenHandoff(t *testing.T, test func(*rig)) {
	onFakeTime(t, handingOff("a"), func(r *rig) {
		r.edit(handingOff("a", "b"))
		test(r)
	})
}

func (r *rig) wantPaused(want bool) {
	r.Helper()
	r.equal("the handoff is paused", r.pool("main").Handoff.Paused, want)
}

func TestWithNoRecentChangeOneRoundIsEnoughWhateverTheProxiesDo(t *testing.T) {
	onFakeTime(t, handingOff("a", "b"), func(r *rig) {
		r.locked(func() { r.lagging, r.outdated = true, true })
		r.setDown()
		r.wantStatus(r.purge("/x"), "done: a done, b done")
		r.wantRequests("a /x", "b /x")
	})
}

func TestAnOpenHandoffTakesTwoRoundsAndNoPause(t *testing.T) {
	withOpenHandoff(t, func(r *rig) {
		r.locked(func() { r.lagging = true })
		id := r.purge("/x")
		r.wantRequests("a /x", "b /x")
		r.wantReason(id, "a", "until the asks in flight have ended")
		r.pass(askTime - time.Millisecond)
		r.wantRequests()
		r.wantPaused(false)
		r.pass(20 * time.Millisecond)
		r.wantRequests("a /x", "b /x")
		r.wantStatus(id, "done: a done, b done")
	})
}

func TestAMemberThatJoinsBetweenRoundsGetsTheSecond(t *testing.T) {
	withOpenHandoff(t, func(r *rig) {
		id := r.purge("/x")
		r.edit(handingOff("a", "b", "c"))
		r.wantRequests("a /x", "a /x", "b /x", "b /x", "c /x")
		r.wantStatus(id, "done: a done, b done, c done")
	})
}

func TestALateRoundCountsAsTheFirst(t *testing.T) {
	withOpenHandoff(t, func(r *rig) {
		r.handle("b", answerAfter(6*time.Second))
		id := r.purge("/x")
		r.handle("b", nil)
		r.pass(8 * time.Second)
		r.wantRequests("a /x", "a /x", "a /x", "b /x", "b /x", "b /x")
		r.wantStatus(id, "done: a done, b done")
	})
}

func TestRoundsThatAreAllSlowEndUnderAPause(t *testing.T) {
	withOpenHandoff(t, func(r *rig) {
		r.handle("b", answerAfter(3*time.Second))
		id := r.purge("/x")
		r.pass(8 * time.Second)
		r.wantPaused(true)
		r.pass(3 * time.Second)
		r.wantStatus(id, "done: a done, b done")
		r.wantPaused(false)
	})
}

func TestOutdatedCachesArePurgedAgainOnceHandoffHasPaused(t *testing.T) {
	for lagging, wait := range map[bool]time.Duration{false: time.Second, true: 8 * time.Second} {
		withOpenHandoff(t, func(r *rig) {
			r.locked(func() { r.lagging, r.outdated = lagging, true })
			r.setDown()
			id := r.purge("/x")
			r.wantPaused(true)
			r.pass(300 * time.Millisecond)
			if lagging { // its gates close by themselves
				r.equal("the cause", r.Summary().Cause, "pool main: waiting to purge again, until handoff is paused on proxy edge-1")
			}
			r.pass(wait - 900*time.Millisecond)
			r.wantRequests("a /x", "b /x")
			r.pass(600 * time.Millisecond)
			r.wantRequests("a /x", "b /x")
			r.wantStatus(id, "done: a done, b done")
			r.wantPaused(false)
		})
	}
}

func TestACrashBetweenRoundsBeginsThemAgain(t *testing.T) {
	withOpenHandoff(t, func(r *rig) {
		id := r.purge("/x")
		r.purge("/y") // which saves the first round's payments
		r.takeRequests()
		r.crash()
		r.wantRequests("a /x", "a /y", "b /x", "b /y")
		r.pass(2 * time.Second)
		r.wantStatus(id, "done: a done, b done")
		r.pass(time.Second)
		r.crash()
		r.equal("debts", len(r.Summary().Debts), 0)
	})
}

func TestARefusedOrCancelledPurgeHasNoFurtherRound(t *testing.T) {
	withOpenHandoff(t, func(r *rig) {
		r.handle("a", refuseBad)
		r.handle("b", refuseBad)
		refused, cancelled := r.purge("/bad", "/x"), r.purge("/y")
		_, err := r.Cancel(r.Context(), cancelled)
		r.must(err)
		r.takeRequests()
		r.pass(time.Second)
		r.wantRequests("a /x", "b /x")
		r.wantStatus(refused, "failed: a refused, b refused")
		r.wantStatus(cancelled, "cancelled: a done, b done")
	})
}

func TestAFormerChildGetsEveryURLOfACall(t *testing.T) {
	file := func(children string) string {
		return fmt.Sprintf(`
pools: {all: {pools: [%s], handoff: 127.0.0.1:8090}, east: {%s, purge: true}, west: {%s, purge: true}}
sites: {www: {hosts: www.test, pool: all}, other: {hosts: other.test, pool: west}}`, children, members("a"), members("b"))
	}
	onFakeTime(t, file("east, west"), func(r *rig) {
		r.edit(file("east"))
		request := urls("/x")
		request.URLs = append(request.URLs, "other.test/y")
		_, err := r.Submit(r.Context(), request, netip.Addr{})
		r.must(err)
		r.pass(time.Millisecond)
		r.wantRequests("a /x", "a /y", "b /x", "b /y")
	})
}

func TestARefusalGivesTheCachesReason(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		r.handle("a", func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "Not a purger", http.StatusMethodNotAllowed)
		})
		r.equal("the error", r.status(r.purge("/x")).Error, `pool main refused "www.test/x": unexpected status 405, "Not a purger"`)
		r.handle("a", answer(http.StatusNotFound))
		r.wantReason(r.purge("/x"), "a", "add the status to purge.ok")
	})
}

func TestACallerThatMayRefillIsNotSkipped(t *testing.T) {
	onFakeTime(t, onePool("{skip_caller: true}, handoff: 127.0.0.1:8090", "a", "b"), func(r *rig) {
		id, err := r.Submit(r.Context(), urls("/x"), netip.MustParseAddrPort(caches["b"]).Addr())
		r.must(err)
		r.pass(time.Second)
		r.wantStatus(id, "done: a done, b done")
	})
}

func TestALeaverIsHeldAsSoonAsItInheritsDebts(t *testing.T) {
	onFakeTime(t, handingOff("a", "b"), func(r *rig) {
		r.handle("b", neverAnswer)
		r.setDrained("b")
		r.purge("/x")
		r.pass(5 * time.Second)
		r.wantHeld("b")
		r.edit(strings.Replace(handingOff("a", "b"), caches["b"], caches["c"], 1))
		r.pass(100 * time.Millisecond)
		r.equal("the leaver is held", r.pool("main").Leaving[0].Held, true)
	})
}
