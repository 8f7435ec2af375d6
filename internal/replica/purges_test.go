package replica_test

import (
	"testing"
	"time"
)

func TestAPurgeAndItsDebtsOutliveTheReplicasThatAcceptedIt(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		slow, away := r.m[0], r.m[1]
		slow.refuses.Store(true)
		away.setBroken(true)
		r.serve(onePool(r.m[:3]...), r.a, r.b, r.c)
		ids := []string{r.a.purge("/a"), r.b.purge("/b")}
		r.a.crash()
		r.b.crash()
		slow.refuses.Store(false)
		r.settle()
		for _, id := range ids {
			r.c.wantPurge(id, "done: m0 done, m1 owed, m2 done")
		}
		r.equal("purges at the slow member", slow.purged.Load(), int32(2))

		away.sick.Store(false)
		r.a.start()
		r.settle()
		r.wantMember(away, "owes purges", r.a, r.c)
		away.refuses.Store(false)
		r.settle()
		r.wantMember(away, "up:", r.a, r.c)
		r.equal("purges at the member that was away", away.purged.Load(), int32(2))
	})
}

func TestAPurgeWaitsForTheProxiesOfEveryReplica(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.m[1].setBroken(true)
		r.serve(onePool(r.m[:2]...), r.a, r.b)
		r.b.lagging.Store(true)
		id := r.a.purge("/a")
		r.a.wantPurge(id, "not done: m0 done, m1 pending")
		r.b.lagging.Store(false)
		r.pass(time.Second)
		r.a.wantPurge(id, "done: m0 done, m1 owed")
	})
}

func TestALeaderThatCannotReachAMemberHandsOverAPurge(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m[0]), r.a, r.b, r.c)
		r.a.cutOffFrom.Store(r.m[0])
		id := r.b.purge("/a")
		r.b.wantPurge(id, "not done: m0 pending")
		r.pass(20 * time.Second)
		r.equal("replicas", r.c.replicas(), "a b* c")
		r.b.wantPurge(id, "done: m0 done")
	})
}

func TestALeaderThatCannotReachAMemberHandsOverADebt(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.m[1].setBroken(true)
		r.serve(onePool(r.m[:2]...), r.a, r.b, r.c)
		id := r.b.purge("/a")
		r.b.wantPurge(id, "done: m0 done, m1 owed")
		r.a.cutOffFrom.Store(r.m[1])
		r.m[1].setBroken(false)
		r.pass(25 * time.Second)
		r.equal("replicas", r.c.replicas(), "a b* c")
		r.wantMember(r.m[1], "up:", r.a, r.b, r.c)
		r.equal("purges at the member", r.m[1].purged.Load(), int32(1))
	})
}

func TestAMemberThatOnlyAnotherReplicaListsOwesThePurge(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		joiner := r.m[1]
		r.serve(onePool(r.m[0]), r.a, r.b)
		r.b.edit(onePool(r.m[0], joiner))
		peers := r.a.Overview().Replicas
		r.equal("the leader sees one file", peers[0].Hash == peers[1].Hash, false)

		r.b.wantPurge(r.b.purge("/a"), "done: m0 done, m1 owed")
		r.wantMember(joiner, "owes purges", r.b)
		r.a.edit(r.b.file)
		r.settle()
		r.wantMember(joiner, "up:", r.a, r.b)
		r.equal("purges at the new member", joiner.purged.Load(), int32(1))
	})
}

func TestAnyReplicaListsAndCancelsPurges(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.m[0].refuses.Store(true)
		r.serve(onePool(r.m[0]), r.a, r.b)
		id := r.a.purge("/a")
		r.equal("pending purges", r.b.Summary().Pending, 1)
		purges, err := r.b.List(r.Context())
		if err != nil || len(purges) != 1 || purges[0].ID != id {
			r.Errorf("got %+v, %v", purges, err)
		}

		status, err := r.b.Cancel(r.Context(), id)
		r.must(err)
		r.equal("cancelled", status.Cancelled, true)
		r.a.crash()
		r.settle()
		r.b.wantPurge(id, "not done: m0 dropped")
	})
}
