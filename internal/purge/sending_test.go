package purge_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/purge"
)

func numbered(n int) (uris []string) {
	for i := range n {
		uris = append(uris, fmt.Sprint("/", i))
	}
	return uris
}

func TestAwaitReturnsWhenTheSlowestMemberHasAnswered(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		const delay = 330 * time.Millisecond
		r.handle("a", func(_ http.ResponseWriter, req *http.Request) {
			r.equal("the request", req.Method+" "+req.Host, "PURGE www.test")
		})
		r.handle("b", answerAfter(delay))
		began := time.Now()
		id := r.purge("/x?y")
		r.wantStatus(id, "pending: a done, b pending")

		status, err := r.Await(r.Context(), id)
		r.must(err)
		r.equal("the time taken", time.Since(began), delay)
		r.equal("the status", describe(status), "done: a done, b done")
		r.pass(time.Minute)
		r.wantRequests("a /x?y", "b /x?y")
		r.locked(func() {
			r.equal("results", r.results, map[bool]int{true: 2})
			r.equal("announcements", r.finished, []purge.Status{status})
		})
	})
}

func TestAMemberThatHangsHasFewPurgesInFlightAndDelaysNoOther(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.handle("b", neverAnswer)
		id := r.purge(numbered(50)...)
		r.wantStatus(id, "pending: a done, b pending")
		r.equal("requests in flight to b", len(r.takeRequests())-50, 8)

		r.pass(time.Minute)
		r.wantReason(id, "b", "timeout: no response")
		r.equal("unreachable", r.Summary().Unreachable, true)
		r.wantHeld() // holding a member that serves would move its keys

		r.handle("b", nil)
		r.pass(time.Minute)
		r.wantStatus(id, "done: a done, b done")
	})
}

func TestRetriesBackOffToOneInTwoSeconds(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		r.handle("a", answer(http.StatusInternalServerError))
		id := r.purge(numbered(20)...)
		r.pass(10 * time.Second)
		r.takeRequests()
		r.pass(20 * time.Second)
		r.equal("retries in 20 s", len(r.takeRequests()), 10)

		summary := r.Summary()
		r.equal("debts", summary.Debts, map[string]map[string]int{"main": {"a": 20}})
		r.equal("the cause", summary.Cause, "main/a: unexpected status 500")
		r.equal("unreachable", summary.Unreachable, false)

		r.handle("a", nil)
		r.pass(5 * time.Second)
		r.wantStatus(id, "done: a done")
	})
}

func TestARequestInFlightDoesNotCountForALaterPurge(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		r.handle("a", answerAfter(100*time.Millisecond))
		first := r.purge("/x")
		second := r.purge("/x")
		third := r.purge("/x")
		r.pass(100 * time.Millisecond)
		r.wantStatus(first, "done: a done")
		r.wantStatus(second, "pending: a pending")
		r.pass(100 * time.Millisecond)
		r.wantStatus(second, "done: a done")
		r.wantStatus(third, "done: a done")
		r.wantRequests("a /x", "a /x")
	})
}

func TestAPurgeWithAgainIsDoneAfterItsSecondRequest(t *testing.T) {
	onFakeTime(t, onePool("{again: 5s}", "a"), func(r *rig) {
		id := r.purge("/x")
		r.pass(5*time.Second - time.Millisecond)
		r.wantRequests("a /x")
		r.wantStatus(id, "pending: a pending")
		r.pass(time.Millisecond)
		r.wantRequests("a /x")
		r.wantStatus(id, "done: a done")
	})
}

func TestTheFrontTierWaitsForTheShield(t *testing.T) {
	onFakeTime(t, tiers("a"), func(r *rig) {
		r.handle("c", answer(http.StatusServiceUnavailable))
		id := r.purge("/x")
		r.edit(tiers("a", "b")) // b can fetch the old copy from the shield, so the purge must reach it
		r.crash()
		r.pass(5 * time.Second)
		r.wantReason(id, "b", "waiting for pool shield")
		r.equal("requests", slices.Compact(r.takeRequests()), []string{"c /x"})

		r.handle("c", nil)
		r.pass(5 * time.Second)
		r.wantRequests("a /x", "b /x", "c /x")
		r.wantStatus(id, "done: a done, b done, c done")
	})
}

func TestAnEditAppliesToThePurgesUnderWay(t *testing.T) {
	moved := strings.Replace(onePool("true", "a"), caches["a"], caches["b"], 1)
	for name, c := range map[string]struct {
		file     string
		requests []string
	}{
		"another status counts": {onePool("{ok: 503}", "a"), []string{"a /x"}},
		"another address":       {moved, []string{"b /x"}},
		"purge.url is off":      {onePool(`{url: off, key: "/{key}"}`, "a"), nil},
		"purge is off":          {onePool("false", "a"), nil},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeTime(t, onePool("true", "a"), func(r *rig) {
				r.handle("a", answer(http.StatusServiceUnavailable))
				id := r.purge("/x")
				r.pass(3200 * time.Millisecond) // the backoff is at its longest, and has just begun
				r.takeRequests()
				r.edit(c.file)
				r.pass(5 * time.Second)
				r.wantStatus(id, "done: a done")
				r.wantRequests(c.requests...)
			})
		})
	}
}

func TestAMemberThatSentThePurgeIsSkipped(t *testing.T) {
	onFakeTime(t, onePool("{skip_caller: true}", "a", "b"), func(r *rig) {
		id, err := r.Submit(r.Context(), urls("/x"), netip.MustParseAddrPort(caches["b"]).Addr())
		r.must(err)
		r.pass(time.Second)
		r.wantRequests("a /x")
		r.wantStatus(id, "done: a done, b skipped")
	})
}

func TestARefusedRequestSendsNothing(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		_, err := r.Submit(r.Context(), purge.Request{URLs: []string{"www.test/x", "other.test/x"}}, netip.Addr{})
		r.wantRefusal(err, purge.Unknown, "nothing was purged, as 1 of the 2 URLs")
		_, err = r.Submit(r.Context(), purge.Request{Pool: "main", Tag: "k"}, netip.Addr{})
		r.wantRefusal(err, purge.NotConfigured, "purge.key")
		_, err = r.Await(r.Context(), "no-such-id")
		r.wantRefusal(err, purge.Unknown, "no-such-id")
		_, err = r.Cancel(r.Context(), "no-such-id")
		r.wantRefusal(err, purge.Unknown, "no-such-id")

		r.locked(func() { r.top, r.locator = nil, nil })
		_, err = r.Submit(r.Context(), urls("/x"), netip.Addr{})
		r.wantRefusal(err, purge.Unavailable, "for the first time")
		r.pass(time.Second)
		r.wantRequests()
	})
}

func TestOneRefusedURLFailsAPurgeAndTheRestAreSent(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.handle("a", refuseBad)
		r.handle("b", refuseBad)
		id := r.purge(append([]string{"/bad"}, numbered(30)...)...)
		r.pass(time.Second)
		r.wantStatus(id, "failed: a refused, b refused")
		r.equal("distinct requests", len(slices.Compact(r.takeRequests())), 2*31)

		r.crash()
		r.pass(time.Minute)
		r.wantStatus(id, "failed: a refused, b refused")
		r.wantReason(id, "a", "unexpected status 400")
		r.wantRequests()

		listed, err := r.List(r.Context())
		r.must(err)
		r.equal("listed purges", len(listed), 1)
		r.stop()
		r.pass(24 * time.Hour)
		r.start()
		listed, err = r.List(r.Context())
		r.must(err)
		r.equal("listed purges after a day", len(listed), 0)
	})
}

func TestCancellingAPurgeWakesItsCallerAndEndsItsRetries(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.handle("b", refuseBad)
		id := r.purge("/bad")
		awaited := make(chan purge.Status, 1)
		go func() {
			status, _ := r.Await(r.Context(), id)
			awaited <- status
		}()
		r.pass(10 * time.Second)
		r.wantStatus(id, "pending: a done, b pending")

		_, err := r.Cancel(r.Context(), id)
		r.must(err)
		r.equal("what the caller is told", describe(<-awaited), "cancelled: a done, b dropped")
		r.takeRequests()
		r.crash()
		r.pass(time.Minute)
		r.wantRequests()
		r.wantStatus(id, "cancelled: a done, b dropped")
	})
}

func TestStoppingWaitsForNoMemberAndReleasesTheCallers(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		r.handle("a", neverAnswer)
		id := r.purge("/x")
		began := time.Now()
		r.stop()
		status, err := r.Await(r.Context(), id)
		r.must(err)
		r.equal("the status", describe(status), "pending: a pending")
		r.equal("the time taken", time.Since(began), time.Duration(0))
	})
}
