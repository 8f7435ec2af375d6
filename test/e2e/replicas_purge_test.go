package e2e

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"ringkeeper/test/lab"
)

// purgeCounter is a member that counts the purges that it carries out.
type purgeCounter struct {
	refuses atomic.Bool
	purged  atomic.Int32
}

// refusePurges makes a member answer purges with 500 until refuses is cleared.
func refusePurges(m *lab.Member) *purgeCounter {
	p := &purgeCounter{}
	p.refuses.Store(true)
	m.Handle(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == "PURGE" && p.refuses.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		} else if r.Method == "PURGE" {
			p.purged.Add(1)
		}
	})
	return p
}

func aPurgeOutlivesItsReplica(f *fleet) {
	m := f.members("m", 3)
	slow, away := refusePurges(m[0]), refusePurges(m[1])
	setMode(lab.Sick, m[1])
	f.serve(pool("main", m, checked, "purge: true"))

	leader := f.leader()
	others := f.except(leader)
	var ids []string
	for _, replica := range []*lab.Server{leader, others[0]} {
		status, answer := f.on(replica).purge("0s", "/"+replica.Replica)
		equal(f, "status", status, http.StatusAccepted)
		ids = append(ids, answer.ID)
	}
	f.checkMoves("both that accepted one are killed", nil, func() {
		f.killProcess(leader.Process)
		f.killProcess(others[0].Process)
		slow.refuses.Store(false)
		f.on(others[1]).settle()
		for _, id := range ids {
			f.awaitPurge(id)
		}
	})
	equal(f, "both were carried out", slow.purged.Load() >= 2, true)

	f.checkMoves("the member that owes them passes its checks", nil, func() {
		setMode(lab.Healthy, m[1])
		f.must(leader.Start(f.ctx))
		f.on(leader).until("all say that it is up", func() bool {
			said := f.verdict("main", m[1]).Opinions
			return said[leader.Replica].State == "up" && said[others[1].Replica].State == "up"
		})
		f.settle()
		f.contains("reason", f.verdict("main", m[1]).Reason, "owes purges")
	})
	away.refuses.Store(false)
	f.await("up", m[1])
	equal(f, "its debts were paid", away.purged.Load() >= 2, true)
}

func aPartitionedLeaderHandsOver(f *fleet) {
	m := f.member("m")
	f.must(f.replicas.Serve(f.ctx, f.file(pool("main", m, "purge: true"))))
	leader := f.leader()
	m.RefuseFrom(leader.Process)
	status, answer := f.on(f.except(leader)[0]).purge("1s", "/a")
	equal(f, "status while the leader tries", status, http.StatusAccepted)
	f.awaitPending(answer.ID, "m")
	f.awaitPurge(answer.ID)
	f.contains("its log", leader.Log(), "hands the purges over")
}

func aPartitionedLeaderHandsOverADebt(f *fleet) {
	m := f.members("m", 2)
	setMode(lab.Sick, m[1])
	f.must(f.replicas.Serve(f.ctx, f.file(pool("main", m, checked, "purge: true"))))
	f.output("purge", www+"/a")
	leader := f.leader()
	m[1].RefuseFrom(leader.Process)
	setMode(lab.Healthy, m[1])
	f.await("up", m[1])
	f.contains("its log", leader.Log(), "hands the purges over")
}

func aPurgeWhileFilesDiffer(f *fleet) {
	m := f.members("m", 2)
	joiner := refusePurges(m[1])
	joiner.refuses.Store(false)
	f.must(f.replicas.Serve(f.ctx, f.file(pool("main", m[0], checked, "purge: true"))))
	leader, text := f.leader(), f.file(pool("main", m, checked, "purge: true"))
	ahead := f.except(leader)[0]
	f.must(ahead.Apply(f.ctx, text))
	f.on(leader).until("the leader knows", func() bool {
		return slices.Contains(f.status().Replicas, lab.Peer{Name: ahead.Replica, Hash: lab.Hash(text)})
	})
	f.contains("status", f.output("status"), "different files")

	status, answer := f.on(ahead).purge("20s", "/a")
	equal(f, "status", status, http.StatusOK)
	equal(f, "the member in both files", answer.stateOf("m1"), "done")
	equal(f, "the new member", answer.stateOf("m2"), "owed")
	f.contains("reason", f.verdict("main", m[1]).Reason, "owes purges")
	f.must(leader.Apply(f.ctx, text))
	f.scenario.await("up", m[1])
	equal(f, "purges at the new member", joiner.purged.Load(), 1)
}

func aPendingPurgeMigratesToEtcd(f *fleet) {
	front, shield := f.member("front"), f.member("shield")
	first, last := refusePurges(shield), refusePurges(front)
	last.refuses.Store(false)
	flags := f.a.Flags
	f.a.Flags = nil
	f.must(f.a.Save(f.file(
		pool("main", front, "purge: {after: shield}"), site(www, "main", "listeners: one"),
		pool("shield", shield, "purge: true"),
		part{"sites", "inner", []string{"hosts: " + www, "listeners: two", "pool: shield"}},
	)))
	f.start()
	_, answer := f.purge("0s", "/a")
	f.kill()
	f.a.Flags = flags
	f.start()
	f.awaitPending(answer.ID, "shield")
	f.until("its debt has moved", func() bool { return f.status().Purges.Debts["shield"]["shield"] == 1 })
	before := last.purged.Load()
	first.refuses.Store(false)
	f.awaitPurge(answer.ID)
	equal(f, "the front is cleared after the shield", last.purged.Load() > before, true)
}

func stateMigratesToEtcd(f *fleet) {
	m := f.members("m", 4)
	owing := refusePurges(m[1])
	text, flags := f.file(pool("main", m, checked, "purge: true")), f.a.Flags
	f.a.Flags = nil
	f.must(f.a.Save(text))
	f.start()
	f.run("drain", "main/m1")
	f.failChecks(m[1])
	f.run("purge", www+"/a")
	setMode(lab.Healthy, m[1])
	f.kill()

	f.a.Flags = flags
	f.must(f.replicas[:1].Serve(f.ctx, text))
	for _, replica := range f.except(f.a) {
		f.must(replica.Save(text))
		f.must(replica.Start(f.ctx))
	}
	f.await("drained", m[0])
	f.on(f.b).until("the debt is shared", func() bool { return f.status().Purges.Debts["main"]["m2"] == 1 })
	f.contains("reason", f.verdict("main", m[1]).Reason, "owes purges")

	// State that was migrated to etcd is not migrated again at the next start.
	f.killProcess(f.a.Process)
	f.output("undrain", "main/m1")
	owing.refuses.Store(false)
	f.await("up", m...)
	f.must(f.a.Start(f.ctx))
	f.await("up", m...)
	equal(f, "purges at the member", owing.purged.Load(), 1)
}

// To a replica, a new prefix looks the same as an etcd that has lost its data.
func etcdLosesTheDebts(f *fleet) {
	m := f.members("m", 3)
	owing := refusePurges(m[1])
	setMode(lab.Sick, m[1])
	f.must(f.replicas[:2].Serve(f.ctx, f.file(pool("main", m, checked, "purge: true"))))
	f.output("drain", "main/m1")
	f.output("purge", www+"/a")
	for _, replica := range f.replicas[:2] {
		f.on(replica).until("it knows of the debt", func() bool {
			return strings.Contains(f.verdict("main", m[1]).Reason, "owes purges")
		})
	}
	f.stop(f.a.Process)
	f.stop(f.b.Process)
	setMode(lab.Healthy, m[1])
	owing.refuses.Store(false)

	f.a.Flags = append(slices.Clip(f.a.Flags), "--etcd-prefix", "/empty")
	f.b.Flags = nil
	for _, server := range f.replicas[:2] {
		f.on(server).start()
		f.until("it asks for the cache to be emptied", func() bool {
			return strings.Contains(f.verdict("main", m[1]).Reason, "--emptied")
		})
		equal(f, "the drain", f.verdict("main", m[0]).State, "drained")
		f.output("reset", "main/m2", "--emptied")
		f.scenario.await("up", m[1])
	}
}
