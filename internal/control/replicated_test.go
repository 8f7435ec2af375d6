package control

import (
	"maps"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/store"
)

// fakeEtcd stands in for etcd. It passes changes on only during run.
type fakeEtcd struct {
	*testing.T
	all     []*peer
	a, b, c *peer
	rows    map[[2]string][]byte

	mu    sync.Mutex // guards queue
	queue []store.Change
}

// peer is a replica, with members and DNS as it alone sees them.
type peer struct {
	*harness
	replica *Replica
	etcd    *fakeEtcd
	name    string
	joined  bool
	tried   chan struct{}
}

func (p *peer) newReplica(o Options) (*Loop, error) {
	replica, err := NewReplica(o, p)
	if err != nil {
		return nil, err
	}
	p.replica = replica
	return replica.Loop, nil
}

func (p *peer) Name() string                      { return p.name }
func (p *peer) FirstAttemptDone() <-chan struct{} { return p.tried }

func (p *peer) Apply(changes ...store.Change) error {
	p.Send(changes...)
	return nil
}

func (p *peer) Send(changes ...store.Change) {
	p.etcd.mu.Lock()
	defer p.etcd.mu.Unlock()
	p.etcd.queue = append(p.etcd.queue, changes...)
}

// onReplicas runs a test on three that have settled on a file.
func onReplicas(t *testing.T, pools string, test func(*fakeEtcd)) {
	synctest.Test(t, func(t *testing.T) {
		h := &fakeEtcd{T: t, rows: map[[2]string][]byte{}}
		for _, name := range []string{"a", "b", "c"} {
			p := &peer{harness: newHarness(t), etcd: h, name: name}
			p.newLoop = p.newReplica
			h.all = append(h.all, p)
			p.resolveTo(1, 2)
			p.boot(pools)
		}
		h.a, h.b, h.c = h.all[0], h.all[1], h.all[2]
		h.run(2 * quorum.SettleTime)
		test(h)
	})
}

func (p *peer) boot(pools string) {
	p.tried = make(chan struct{})
	p.start(pools)
	p.join()
	close(p.tried)
	p.etcd.run(time.Second)
}

// expire ends what is under a replica's lease.
func (p *peer) expire() {
	for key := range p.etcd.rows {
		if (key[0] == OpinionBucket || key[0] == FileBucket) && strings.Contains(key[1], `"`+p.name+`"`) {
			p.Send(store.Change{Bucket: key[0], Key: key[1]})
		}
	}
	p.etcd.run(0)
}

func (p *peer) join() {
	p.expire()
	var rows []store.Change
	for key, value := range p.etcd.rows {
		rows = append(rows, store.Change{Bucket: key[0], Key: key[1], Value: value})
	}
	p.must(p.replica.Join(p.Context(), rows, false))
	p.joined = true
}

func (p *peer) leave() {
	p.joined = false
	p.must(p.replica.Leave(p.Context()))
}

func (p *peer) die() {
	p.joined = false
	p.stop()
	p.expire()
}

// run lets time pass, and runs the checks at every step.
func (h *fakeEtcd) run(d time.Duration, checks ...func()) {
	for end := time.Now().Add(d); ; time.Sleep(100 * time.Millisecond) {
		synctest.Wait()
		h.mu.Lock()
		changes := h.queue
		h.queue = nil
		h.mu.Unlock()
		for _, c := range changes {
			key := [2]string{c.Bucket, c.Key}
			h.rows[key] = c.Value
			if c.Value == nil {
				delete(h.rows, key)
			}
		}
		for _, p := range h.all {
			if p.joined && changes != nil {
				p.must(p.Receive(p.Context(), changes))
			}
		}
		for _, check := range checks {
			check()
		}
		if !time.Now().Before(end) {
			return
		}
	}
}

// allHave returns a check of every replica's pool p.
func (h *fakeEtcd) allHave(want string) func() {
	return func() {
		h.Helper()
		for _, p := range h.all {
			p.has("p", want)
		}
	}
}

const quickChecks = "checks: {path: /, interval: 1s, fall: 1, rise: 1}"

func twoMembers(more string) string { return "p: {members: [127.0.0.1, 127.0.0.2], " + more + "}" }

func TestWhatChangedInAnOutageOutlastsIt(t *testing.T) {
	onReplicas(t, "p: {members: a.test, "+quickChecks+"}", func(h *fakeEtcd) {
		for _, p := range h.all {
			p.kill(2, true)
		}
		h.run(3 * time.Second)
		h.allHave("1 up, 2 down")()
		for _, p := range h.all {
			p.leave()
			p.resolveTo(1, 2, 3)
			p.kill(1, true)
			p.kill(2, false)
		}
		h.run(20 * time.Second)
		for _, p := range []*peer{h.c, h.b, h.a} {
			p.join()
			h.run(time.Second, h.allHave("1 down, 2 up, 3 up"))
		}
		h.run(time.Minute, h.allHave("1 down, 2 up, 3 up"))
	})
}

func TestOneThatComesBackTakesUpTheOthersView(t *testing.T) {
	onReplicas(t, "p: {members: a.test, ramp: 1h, "+quickChecks+"}", func(h *fakeEtcd) {
		h.c.leave()
		h.c.expire()
		h.c.resolveTo(1, 2, 3)
		h.c.kill(1, true)
		h.run(20 * time.Second)
		h.c.has("p", "1 down, 2 up, 3 ramping")
		h.c.join()
		h.run(2*quorum.SettleTime, func() { h.a.has("p", "1 up, 2 up") })
		h.allHave("1 up, 2 up")()
	})
}

// editAtOnce has each replica take an edit before it hears from the others. Their writes reach etcd in this order.
func (h *fakeEtcd) editAtOnce(pools string, order ...*peer) {
	for _, p := range order {
		p.edit(pools)
	}
}

func TestAFailedFirstLookupDoesNotReplaceAnothersAnswer(t *testing.T) {
	onReplicas(t, "p: {members: 127.0.0.3}", func(h *fakeEtcd) {
		const pools = "p: {members: [127.0.0.3, a.test]}"
		h.b.resolveTo()
		h.c.resolveTo()
		h.editAtOnce(pools, h.b, h.a, h.c)
		h.run(time.Second, h.allHave("1 up, 2 up, 3 up"))
		h.c.die()
		h.c.boot(pools)
		h.run(time.Minute, h.allHave("1 up, 2 up, 3 up"))
	})
}

func TestOldAddressesDoNotOutweighTheOthersFailure(t *testing.T) {
	const with, without = "p: {members: [127.0.0.3, a.test]}", "p: {members: 127.0.0.3}"
	onReplicas(t, with, func(h *fakeEtcd) {
		h.c.die()
		h.editAtOnce(without, h.a, h.b)
		h.run(time.Minute)
		for _, p := range h.all {
			p.resolveTo()
		}
		h.editAtOnce(with, h.a, h.b)
		h.run(time.Second)
		h.c.boot(with)
		h.run(time.Minute, h.allHave("3 up, a.test down"))
	})
}

func TestAnEmptyServiceOutweighsTheOwnersLostAPIServer(t *testing.T) {
	onReplicas(t, "p: {members: 'kubernetes://caches.shop:80'}", func(h *fakeEtcd) {
		h.a.pods(map[int]discovery.Condition{1: discovery.Ready})
		h.run(time.Second)
		h.allHave("1 up")()
		h.a.evidence.discoverer.updates <- discovery.Update{Query: caches, At: time.Now(), Failure: "the API server does not answer"}
		h.run(time.Second, h.allHave("1 up"))
		h.b.pods(nil)
		h.run(time.Second)
		for _, p := range h.all {
			p.sendsTo("p", 0)
		}
	})
}

func TestRampsThatBeginApartBecomeOne(t *testing.T) {
	onReplicas(t, "p: {members: 127.0.0.1, ramp: 1h}", func(h *fakeEtcd) {
		h.editAtOnce(twoMembers("ramp: 1h"), h.all...)
		h.run(time.Second, h.allHave("1 up, 2 ramping"))
		first, _ := h.a.pool("p").Member("127.0.0.2:80")
		for _, p := range h.all {
			m, _ := p.pool("p").Member(first.Name)
			if m.Since.IsZero() || !m.Since.Equal(first.Since) {
				h.Errorf("the ramp began at %v on %s, and at %v on a", m.Since, p.name, first.Since)
			}
		}
	})
}

func TestABlindReplicaEvictsNobodyByGettingAnEditFirst(t *testing.T) {
	onReplicas(t, twoMembers(quickChecks), func(h *fakeEtcd) {
		h.a.kill(1, true)
		for _, p := range h.all {
			h.run(3*time.Second, h.allHave("1 up, 2 up"))
			p.edit(twoMembers(strings.Replace(quickChecks, "/", "/new", 1)))
		}
		h.run(3*time.Second, h.allHave("1 up, 2 up"))
	})
}

func TestADrainEndsOnlyOnceItsMemberHasLeftEveryFile(t *testing.T) {
	const one = "p: {members: 127.0.0.1}"
	two := twoMembers("")
	onReplicas(t, one, func(h *fakeEtcd) {
		h.b.die()
		h.c.die()
		h.a.edit(two)
		_, err := h.a.Drain(h.Context(), "p", "127.0.0.2")
		h.a.must(err)
		h.run(time.Second)
		h.a.die()
		h.c.boot(one)
		h.run(2 * quorum.SettleTime)
		h.c.edit(two)
		h.a.boot(two)
		h.b.boot(two)
		h.run(2*quorum.SettleTime, h.allHave("1 up, 2 drained"))

		h.a.edit(one)
		h.run(time.Second, func() { h.b.has("p", "1 up, 2 drained") })
		h.b.edit(one)
		h.c.edit(one)
		h.run(time.Second)
		h.a.edit(two)
		h.a.has("p", "1 up, 2 up")
	})
}

func TestSteadyReplicasWriteNothing(t *testing.T) {
	onReplicas(t, "p: {members: a.test, "+quickChecks+"}", func(h *fakeEtcd) {
		h.a.pass(5 * time.Minute)
		if len(h.queue) > 0 {
			h.Errorf("they wrote %s", h.queue)
		}
	})
}

func TestADrainFollowsARenameDuringAnOutage(t *testing.T) {
	named := func(pool string) string { return pool + ": {members: [127.0.0.1, 127.0.0.2]}" }
	for name, c := range map[string]struct {
		meanwhile func(*fakeEtcd)
		want      string
	}{
		"once": {func(*fakeEtcd) {}, "1 up, 2 drained"},
		"twice, with a restart": {func(h *fakeEtcd) {
			for _, p := range h.all {
				p.edit(named("r"))
				p.restart()
				p.edit(named("q"))
			}
		}, "1 up, 2 drained"},
		"undrained elsewhere": {func(h *fakeEtcd) {
			maps.DeleteFunc(h.rows, func(key [2]string, _ []byte) bool { return key[0] == persist.DrainBucket })
		}, "1 up, 2 up"},
	} {
		t.Run(name, func(t *testing.T) {
			onReplicas(t, named("p"), func(h *fakeEtcd) {
				_, err := h.a.Drain(h.Context(), "p", "127.0.0.2")
				h.a.must(err)
				h.run(time.Second)
				for _, p := range h.all {
					p.leave()
					p.edit(named("q"))
				}
				c.meanwhile(h)
				for _, p := range h.all {
					p.join()
					p.has("q", c.want)
				}
				h.run(2 * quorum.SettleTime)
				for _, p := range h.all {
					p.has("q", c.want)
				}
				for key := range h.rows {
					if key[0] == persist.DrainBucket && !strings.Contains(key[1], `"q"`) {
						h.Errorf("etcd still has the drain %s", key[1])
					}
				}
			})
		})
	}
}

func TestAReplicaThatIsAlonePausesHandoff(t *testing.T) {
	onReplicas(t, twoMembers("purge: true, handoff: 127.0.0.1:8090"), func(h *fakeEtcd) {
		wantPaused := func(want bool) {
			h.Helper()
			h.run(time.Second)
			if got := h.a.replica.State().Topology.Pools["p"].Handoff.Paused; got != want {
				h.Errorf("paused is %v", got)
			}
		}
		wantPaused(false)
		h.a.leave()
		wantPaused(true)
		h.a.join()
		wantPaused(false)
	})
}
