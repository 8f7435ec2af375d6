package e2e

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"ringkeeper/test/lab"
)

// newPair returns a fleet of the replicas a and b, on one etcd node.
func newPair(t *testing.T) *fleet {
	s := newScenario(t)
	etcd, err := s.lab.Etcd(s.ctx, 1, nil)
	s.must(err)
	replicas, err := s.lab.Replicas(xdsBinary, etcd, "a", "b")
	s.must(err)
	f := &fleet{scenario: s, etcd: etcd, replicas: replicas, a: replicas[0], b: replicas[1]}
	f.edges = [2]string{s.edge, s.lab.Addr()}
	return f.on(f.a)
}

func (f *fleet) awaitReason(m *lab.Member, reason string) {
	f.Helper()
	for _, replica := range f.replicas {
		f.on(replica).until(replica.Replica+" says "+reason+" of "+m.Name, func() bool {
			return strings.Contains(f.verdict("main", m).Reason, reason)
		})
	}
}

func (f *fleet) awaitMetric(sample string) {
	f.Helper()
	f.until(sample, func() bool {
		metrics, err := lab.Send(f.ctx, f.xds.API, lab.Request{Host: f.xds.API, URI: "/metrics"})
		return err == nil && strings.Contains(metrics.Body, "\n"+sample+"\n")
	})
}

func (f *fleet) signalReplicas(signal syscall.Signal) {
	for _, replica := range f.replicas {
		f.must(replica.Signal(signal))
	}
}

// passRevision writes another application's key until etcd is well past a revision.
func (f *fleet) passRevision(revision int64) {
	for reached := int64(0); reached < revision+20; {
		answer, err := f.etcd.Client.Put(f.ctx, "/another/key", "value")
		f.must(err)
		reached = answer.Header.Revision
	}
}

func TestARestoredEtcdIsDataLoss(t *testing.T) {
	// Each case calls restore, which returns the revision that etcd had before.
	for name, disaster := range map[string]func(f *fleet, restore func() int64){
		"under running replicas": func(_ *fleet, restore func() int64) { restore() },
		"and catches up before they notice": func(f *fleet, restore func() int64) {
			f.signalReplicas(syscall.SIGSTOP)
			f.passRevision(restore())
			f.signalReplicas(syscall.SIGCONT)
		},
		"and catches up while they restart": func(f *fleet, restore func() int64) {
			f.killProcess(f.a.Process)
			f.killProcess(f.b.Process)
			f.passRevision(restore())
			f.on(f.a).start()
			f.on(f.b).start()
		},
	} {
		t.Run(name, func(t *testing.T) { restoreEtcd(newPair(t), disaster) })
	}
}

func restoreEtcd(f *fleet, disaster func(f *fleet, restore func() int64)) {
	m := f.members("m", 5)
	undrained, drained, earlyDebtor, lateDebtor := m[0], m[1], m[2], m[3]
	debts := []*purgeCounter{refusePurges(earlyDebtor), refusePurges(lateDebtor)}
	debts[1].refuses.Store(false)
	setMode(lab.Sick, earlyDebtor)
	f.must(f.replicas.Serve(f.ctx, f.file(pool("main", m, checked, "purge: true"))))
	f.output("drain", "main/"+undrained.Name)
	f.output("purge", www+"/in-the-backup")
	restore, err := f.etcd.Backup(f.ctx)
	f.must(err)
	f.settle() // etcd stands still while it is copied, which can outlast the replicas' leases

	f.output("undrain", "main/"+undrained.Name)
	f.output("drain", "main/"+drained.Name)
	debts[1].refuses.Store(true)
	setMode(lab.Sick, lateDebtor)
	f.await("down", lateDebtor)
	f.output("purge", www+"/not-in-the-backup")
	disaster(f, func() int64 {
		revision, err := f.etcd.Revision(f.ctx)
		f.must(err)
		f.ended = append(f.ended, f.etcd.Nodes[0])
		f.must(restore())
		return revision
	})

	setMode(lab.Healthy, earlyDebtor, lateDebtor)
	for _, debt := range debts {
		debt.refuses.Store(false)
	}
	f.awaitReason(earlyDebtor, "--emptied")
	f.awaitReason(lateDebtor, "--emptied")
	f.await("drained", drained)
	f.await("up", undrained)
	for _, replica := range f.replicas {
		f.contains("status", f.on(replica).output("status"), "etcd has lost data")
		f.contains("log", replica.Log(), "etcd has lost data")
		f.awaitMetric("ringkeeper_etcd_data_lost 1")
	}
	f.output("reset", "main/"+lateDebtor.Name, "--emptied")
	f.await("up", lateDebtor)
}

// An etcd that is full, or restarts, has lost nothing.
func TestEtcdOutOfSpace(t *testing.T) {
	f := newPair(t)
	m := f.members("m", 2)
	f.must(f.replicas.Serve(f.ctx, f.file(pool("main", m, "purge: true"))))
	f.output("drain", "main/m1")
	f.leader()

	f.must(f.etcd.SetFull(f.ctx, true))
	status, answer := f.callAPI(lab.Request{Method: "PUT", URI: "/v1/pools/main/members/m2/drain"})
	equal(f, "a drain", status, http.StatusServiceUnavailable)
	f.contains("a drain", answer.Error, "space")
	for _, replica := range f.replicas { // b has had nothing to write
		f.on(replica).awaitMetric("ringkeeper_etcd_full 1")
		f.awaitMetric("ringkeeper_state_saved 0")
		f.contains("status", f.runFailing("status"), "etcd is out of space")
		f.contains("a later purge", f.runFailing("purge", www+"/a"), "etcd is out of space")
	}

	f.must(f.etcd.SetFull(f.ctx, false))
	f.settle()
	f.killProcess(f.etcd.Nodes[0])
	f.must(f.etcd.Start(0))
	f.killProcess(f.a.Process)
	f.on(f.a).start()
	f.await("drained", m[0])
	for _, replica := range f.replicas {
		f.on(replica).awaitMetric("ringkeeper_etcd_full 0")
		f.awaitMetric("ringkeeper_state_saved 1")
		f.awaitMetric("ringkeeper_etcd_data_lost 0")
		f.output("status")
	}
}
