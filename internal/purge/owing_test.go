package purge_test

import (
	"net/http"
	"net/netip"
	"testing"
	"time"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/topology"
)

func TestAPurgeIsDoneOnlyOnceEveryProxyLeavesTheDebtorOut(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.setDown("b")
		r.locked(func() { r.lagging = true })
		id := r.purge("/x")
		r.pass(3 * time.Second)
		r.wantHeld("b")
		r.wantStatus(id, "pending: a done, b pending")
		r.wantReason(id, "b", "yet to be acknowledged by proxy edge-1")

		r.locked(func() { r.lagging = false })
		r.pass(20 * time.Millisecond)
		r.wantStatus(id, "done: a done, b owed")
	})
}

func TestADebtorStaysOutThroughACrashUntilItHasPaid(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.setDown("b")
		first := r.purge("/x")
		r.purge("/x", "/y")
		r.pass(2 * time.Second)
		r.crash()
		r.wantStatus(first, "done: a done, b owed")
		r.equal("debts", r.Summary().Debts, map[string]map[string]int{"main": {"b": 2}})

		r.handle("b", nil)
		r.takeRequests()
		r.wantHeld("b")
		r.setDown()
		r.pass(3 * time.Second)
		r.wantRequests("b /x", "b /y")
		r.wantHeld()
		r.wantStatus(first, "done: a done, b done")
		r.locked(func() { r.equal("announcements", len(r.finished), 2) })
	})
}

func TestARemovedMemberPaysWhenItComesBack(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.edit(onePool("true", "a"))
		r.crash()
		id := r.purge("/x")
		r.pass(time.Second)
		r.wantStatus(id, "done: a done, b owed")
		r.wantRequests("a /x")

		r.handle("b", answer(http.StatusInternalServerError))
		r.edit(onePool("true", "a", "b"))
		r.wantHeld("b")
		r.handle("b", nil)
		r.pass(3 * time.Second)
		r.wantHeld()
		r.wantStatus(id, "done: a done, b done")
	})
}

func TestAnEmptiedCacheOwesNothing(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b", "c"), func(r *rig) {
		r.setDown("b", "c")
		id := r.purge("/x")
		r.pass(2 * time.Second)
		r.must(r.Forgive(r.Context(), []topology.Ref{{Pool: "main", Member: "b"}, {Pool: "main", Member: "unknown"}}))
		r.wantHeld("c")
		r.crash()
		r.wantStatus(id, "done: a done, b done, c owed")
	})
}

func TestAnAcceptedPurgeSurvivesACrashAndIsNotAcceptedTwice(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		r.handle("a", neverAnswer)
		r.must(r.SubmitAs(r.Context(), "id", urls("/x"), netip.Addr{}))
		r.crash()
		r.wantStatus("id", "pending: a pending")
		r.handle("a", nil)
		r.pass(time.Minute)
		r.wantStatus("id", "done: a done")

		r.takeRequests()
		r.crash()
		r.must(r.SubmitAs(r.Context(), "id", urls("/x"), netip.Addr{}))
		r.pass(time.Minute)
		r.wantRequests()
	})
}

func TestAStopSavesWhatHasBeenPaid(t *testing.T) {
	onFakeTime(t, onePool("true", "a"), func(r *rig) {
		r.handle("a", answerAfter(time.Millisecond))
		id := r.purge("/x")
		r.pass(time.Millisecond)
		r.stop()
		r.start()
		r.wantStatus(id, "done: a done")
		r.wantRequests("a /x")
	})
}

func TestAPurgeIsNotDoneWhileItsHoldCannotBeStored(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.setDown("b")
		r.disk.setFull(true)
		id, err := r.Submit(r.Context(), urls("/x"), netip.Addr{})
		r.wantRefusal(err, purge.Unavailable, "no space left")
		r.pass(10 * time.Second)
		r.wantHeld()
		r.wantStatus(id, "pending: a done, b pending")

		r.disk.setFull(false)
		r.pass(3 * time.Second)
		r.wantHeld("b")
		r.crash()
		r.wantStatus(id, "done: a done, b owed")

		r.disk.setFull(true)
		_, err = r.Cancel(r.Context(), id)
		r.wantRefusal(err, purge.Unavailable, "a restart may undo it")
	})
}

func TestABacklogIsCarriedOutFromAnotherStore(t *testing.T) {
	onFakeTime(t, tiers("a", "b"), func(old *rig) {
		old.setDown("b")
		old.purge("/owed")
		old.pass(time.Second)
		old.handle("c", neverAnswer)
		id := old.purge("/pending")
		old.stop()
		backlog, err := purge.Export(old.disk)
		old.must(err)

		r := newRig(old.T, tiers("a", "b"))
		r.setDown("b")
		r.handle("c", answer(http.StatusServiceUnavailable))
		for _, debts := range backlog.Debts {
			r.must(r.ImportDebts(r.Context(), debts))
		}
		for _, pending := range backlog.Pending {
			r.must(r.ImportPurge(r.Context(), pending))
		}
		r.pass(2 * time.Second)
		r.crash()
		r.wantHeld("b")
		r.wantReason(id, "a", "waiting for pool shield")

		r.takeRequests()
		r.setDown()
		r.pass(5 * time.Second)
		r.wantStatus(id, "done: a done, b done, c done")
		r.wantHeld()

		old.must(old.disk.Apply(backlog.Removal...))
		left, err := purge.Export(old.disk)
		old.must(err)
		old.equal("pending purges in the old store", len(left.Pending), 0)
	})
}

func TestImportedDebtsDoNotStallATieredPurge(t *testing.T) {
	onFakeTime(t, tiers("a"), func(r *rig) {
		r.handle("c", answerAfter(time.Second))
		id := r.purge("/x")
		r.must(r.ImportDebts(r.Context(), purge.MemberDebts{Member: topology.Ref{Pool: "front", Member: "gone"}}))
		r.pass(3 * time.Second)
		r.wantStatus(id, "done: a done, c done")
	})
}
