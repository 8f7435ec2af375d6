package replica_test

import (
	"errors"
	"testing"
	"time"

	"ringkeeper/internal/control"
	"ringkeeper/internal/replica/session"
)

func TestADrainIsSharedAndOutlivesTheReplicaThatTookIt(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m...), r.a, r.b)
		r.must(r.a.drain(r.m[0]))
		r.a.crash()
		r.equal("replicas while its lease lasts", r.b.replicas(), "a* b")
		r.pass(session.LeaseTTL)
		r.serve(onePool(r.m...), r.c)
		r.equal("replicas", r.c.replicas(), "b* c")
		r.wantMember(r.m[0], "drained:", r.b, r.c)

		r.must(r.c.undrain(r.m[0]))
		r.a.start()
		r.wantMember(r.m[0], "up:", r.a, r.b, r.c)
	})
}

func TestNeitherAStopNorARestartWaitsForTheLease(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m...), r.a, r.b, r.c)
		r.must(r.c.stop())
		r.a.crash()
		r.a.start()
		r.equal("replicas", r.a.replicas(), "a b*")
	})
}

func TestAReplicaThatIsCutOffFromEtcdTakesNoCommandsAndCatchesUp(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m...), r.a, r.b)
		r.must(r.b.drain(r.m[0]))
		r.a.node.Stop()
		r.m[1].sick.Store(true)
		r.settle()
		r.equal("alone", r.a.Overview().Alone, true)
		r.equal("alone for traffic", r.a.TrafficPeers().Alone, true)
		r.wantMember(r.m[0], "drained:", r.a)
		r.wantMember(r.m[1], "down:", r.a)

		_, submitting := r.a.submit("/a")
		_, awaiting := r.a.Await(r.Context(), "id")
		_, listing := r.a.List(r.Context())
		_, cancelling := r.a.Cancel(r.Context(), "id")
		for i, err := range []error{r.a.drain(r.m[2]), submitting, awaiting, listing, cancelling, r.a.Forgive(r.Context(), nil)} {
			if !errors.Is(err, control.ErrAlone) {
				r.Errorf("command %d: got %v", i, err)
			}
		}

		r.must(r.b.undrain(r.m[0]))
		r.a.node.Start()
		r.settle()
		r.equal("replicas", r.a.replicas(), "a b*")
		r.wantMember(r.m[0], "up:", r.a)
		r.wantMember(r.m[2], "up:", r.a, r.b)
		r.equal("a loss of data", r.a.Overview().DataLostAt, time.Time{})
	})
}

func TestTheMajorityDecidesAMembersHealth(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m...), r.a, r.b, r.c)
		r.a.cutOffFrom.Store(r.m[0])
		r.settle()
		r.wantMember(r.m[0], "up:", r.a, r.b, r.c)
		r.wantMember(r.m[0], "1 of 3 replicas say down", r.c)

		r.b.cutOffFrom.Store(r.m[0])
		r.settle()
		r.wantMember(r.m[0], "down:", r.a, r.b, r.c)
	})
}

func TestLoadIsSummedOverTheLiveReplicas(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m...), r.a, r.b)
		r.a.inFlight.Store(2)
		r.b.inFlight.Store(3)
		r.pass(time.Second)
		r.equal("the load", r.a.Load()["main"], 5)
		r.equal("digests of traffic", len(r.a.TrafficPeers().Digests), 1)

		r.b.crash()
		r.settle()
		r.equal("the load without b", r.a.Load()["main"], 2)
		r.equal("digests of traffic without b", len(r.a.TrafficPeers().Digests), 0)
	})
}

func TestANameInUseIsRefusedExceptUnderAnotherPrefix(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.b.name = "a"
		r.serve(onePool(r.m...), r.a, r.b)
		r.must(r.a.drain(r.m[0]))
		r.settle()
		r.contains("the second", r.b.stop(), `a replica named "a" is running already`)

		r.b.prefix = "/test2"
		r.b.start()
		r.equal("replicas", r.b.replicas(), "a*")
		r.wantMember(r.m[0], "up:", r.b)
	})
}

func TestANewerFormatIsRefused(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.etcd.Write("/test/meta/format", "99")
		r.serve(onePool(r.m...), r.a)
		r.contains("the error", r.a.stop(), "run the newer xds")
	})
}

func TestAFullEtcdIsNamedAndLosesNothing(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		r.serve(onePool(r.m...), r.a, r.b)
		r.must(r.a.drain(r.m[0]))
		r.etcd.SetFull(true)
		r.contains("a drain", r.a.drain(r.m[1]), "space")
		r.settle()
		for _, s := range []*server{r.a, r.b} { // b has had nothing to write
			r.equal("full", s.Overview().EtcdFull, true)
			_, err := s.submit("/a")
			r.contains("a purge", err, "etcd is out of space")
		}

		r.etcd.SetFull(false)
		r.settle()
		r.wantMember(r.m[0], "drained:", r.a, r.b)
		for _, s := range []*server{r.a, r.b} {
			overview := s.Overview()
			if overview.Alone || overview.EtcdFull || !overview.DataLostAt.IsZero() {
				r.Errorf("got %+v", overview)
			}
		}
	})
}
