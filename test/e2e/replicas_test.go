package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ringkeeper/test/lab"
)

// TestReplicas runs apart from the other scenarios, whose load could cost a replica its lease.
func TestReplicas(t *testing.T) {
	for name, test := range map[string]func(*fleet){
		"killed":      killedReplicas,
		"silent":      aSilentReplica,
		"partitioned": aPartitionedReplica,
		"etcd lost":   etcdLost,
		"purge":       aPurgeOutlivesItsReplica,
		"handover":    aPartitionedLeaderHandsOver,
		"debt":        aPartitionedLeaderHandsOverADebt,
		"shared":      stateIsShared,
		"busy":        busyCountsRequestsOnAllReplicas,
		"files":       differentFiles,
		"migration":   stateMigratesToEtcd,
		"debts lost":  etcdLosesTheDebts,
		"skew":        aPurgeWhileFilesDiffer,
		"pending":     aPendingPurgeMigratesToEtcd,
		"etcd silent": aSilentEtcdNode,
		"refusals":    refusedReplicas,
	} {
		t.Run(name, func(t *testing.T) { test(newFleet(newScenario(t))) })
	}
}

func killedReplicas(f *fleet) {
	m := f.members("m", 5)
	setMode(lab.Sick, m[4])
	f.serve(pool("main", m, checked))
	f.run("drain", "main/m4")
	f.await("drained", m[3])

	f.checkMoves("all are restarted in turn", nil, func() {
		for i, replica := range f.replicas {
			if i == 0 {
				f.stop(replica.Process)
			} else {
				f.killProcess(replica.Process)
			}
			f.must(replica.Start(f.ctx))
			f.settle()
		}
	})
	f.checkMoves("an Envoy's replica is killed", nil, func() {
		f.killProcess(f.connectedReplica().Process)
		f.settle()
	})
	f.checkMoves("a member dies", m[:1], func() {
		m[0].Die()
		f.await("down", m[0])
	})
	f.on(f.replicas.Running()[0])
	f.sameOwners("Envoy against where", f.owners(keys(100)), f.predicted(keys(100), "--listener", "one"))
}

func aSilentReplica(f *fleet) {
	m := f.members("m", 3)
	f.serve(pool("main", m, checked))
	silent := f.connectedReplica()
	others := f.except(silent)
	f.checkMoves("it is stopped", m[:1], func() {
		changes := func() int { return f.stats(`^cluster_manager\.(cluster|listener)_(added|modified|removed)$`).Sum() }
		before := changes()
		f.must(silent.Signal(syscall.SIGSTOP))
		f.must(others.Settle(f.ctx)) // its lease has ended, and its Envoys have moved
		equal(f, "what the move changed in Envoy", changes()-before, 0)
		setMode(lab.Sick, m[0])
		f.must(others.WaitState(f.ctx, "down", m[0].Name))
	})
	f.checkMoves("it goes on", nil, func() {
		f.must(silent.Signal(syscall.SIGCONT))
		f.await("down", m[0])
	})
}

func aPartitionedReplica(f *fleet) {
	m := f.members("m", 3)
	f.pin().serve(pool("main", m, "checks: {path: /health, interval: 500ms, timeout: 20s, fall: 1, rise: 1}"))
	awaitVotes := func(member *lab.Member, want string) {
		f.until("the votes are "+want, func() bool {
			said := f.verdict("main", member).Opinions
			return strings.TrimSpace(fmt.Sprint(said["a"].State, " ", said["b"].State, " ", said["c"].State)) == want
		})
	}
	f.checkMoves("a cannot reach two members", nil, func() {
		m[0].RefuseFrom(f.a.Process)
		m[1].RefuseFrom(f.a.Process)
		awaitVotes(m[0], "down up up")
		awaitVotes(m[1], "down up up")
		f.contains("reason", f.verdict("main", m[0]).Reason, "1 of 3 replicas say down")
		f.await("up", m...)
	})
	f.checkMoves("all say that one is down", m[:1], func() {
		setMode(lab.Sick, m[0])
		f.await("down", m[0])
	})
	f.checkMoves("ties", nil, func() {
		f.stop(f.c.Process)
		setMode(lab.Healthy, m[0])
		awaitVotes(m[0], "down up")
		awaitVotes(m[1], "down up")
		f.await("down", m[0])
		f.await("up", m[1])
	})
}

func aSilentEtcdNode(f *fleet) {
	m := f.members("m", 4)
	f.must(f.replicas.Serve(f.ctx, f.file(pool("main", m, checked))))
	follower := slices.IndexFunc(f.etcd.Addrs, func(addr string) bool {
		node, err := f.etcd.Client.Status(f.ctx, addr)
		f.must(err)
		return node.Leader != node.Header.MemberId
	})
	f.must(f.etcd.Nodes[follower].Signal(syscall.SIGSTOP))
	for i, replica := range f.replicas {
		for _, command := range []string{"drain", "undrain", "drain"} { // one for each node
			f.on(replica).output(command, "main/"+m[i].Name)
		}
	}
	f.await("drained", m[:3]...)
	for _, replica := range f.replicas {
		equal(f, replica.Replica+" has been alone", strings.Contains(replica.Log(), "is alone"), false)
	}
}

func etcdLost(f *fleet) {
	m := f.members("m", 5)
	f.serve(pool("main", m, checked, "purge: true"))
	f.checkMoves("one node is lost", m[:2], func() {
		f.killProcess(f.etcd.Nodes[0])
		setMode(lab.Sick, m[0])
		f.await("down", m[0])
		f.until("a command is accepted", func() bool { // not during a long election
			status, _ := f.callAPI(lab.Request{Method: "POST", URI: "/v1/reset"})
			return status == http.StatusOK
		})
		f.run("drain", "main/m2")
		f.await("drained", m[1])
	})

	alone := func() {
		for _, replica := range f.replicas {
			f.on(replica).until(replica.Replica+" is alone", func() bool { return f.status().Alone })
		}
	}
	f.checkMoves("all are lost, and a replica restarts", nil, func() {
		f.killProcess(f.etcd.Nodes[1])
		f.killProcess(f.etcd.Nodes[2])
		f.kill()
		f.must(f.a.Start(f.ctx))
		alone()
	})
	f.contains("status", f.output("status"), "Replica c is alone")
	for _, r := range []lab.Request{
		{Method: "PUT", URI: "/v1/pools/main/members/m5/drain"}, {Method: "PURGE", Host: www, URI: "/"},
	} {
		status, answer := f.callAPI(r)
		equal(f, r.Method, status, http.StatusServiceUnavailable)
		f.contains(r.Method, answer.Error, "cannot reach etcd")
	}
	f.checkMoves("a member fails meanwhile", m[2:3], func() {
		setMode(lab.Sick, m[2])
		for _, edge := range f.edges {
			f.until("it is out", func() bool { return f.ownersAt(edge, keys(100)).Count()[m[2].Name] == 0 })
		}
	})

	f.checkMoves("etcd is back", nil, func() {
		for node := range f.etcd.Nodes {
			f.must(f.etcd.Start(node))
		}
		f.await("down", m[0], m[2])
		f.await("drained", m[1])
	})

	// One replica misses a change that is then compacted away.
	away := f.except(f.connectedReplica())[0]
	f.must(away.Signal(syscall.SIGSTOP))
	f.on(f.except(away)[0]).until("it is missed", func() bool { return len(f.status().Replicas) == 2 })
	f.output("undrain", "main/m2")
	revision, err := f.etcd.Revision(f.ctx)
	f.must(err)
	_, err = f.etcd.Client.Compact(f.ctx, revision)
	f.must(err)
	f.must(away.Signal(syscall.SIGCONT))
	f.await("up", m[1])
}
