package replica_test

import (
	"fmt"
	"testing"
	"time"
)

func TestDrainsAndDebtsMoveToEtcdOnce(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		drained, debtor := r.m[0], r.m[1]
		debtor.setBroken(true)
		r.a.prefix = ""
		r.serve(onePool(r.m...), r.a)
		r.must(r.a.drain(drained))
		r.a.purge("/a")
		r.a.crash()

		debtor.sick.Store(false)
		r.a.prefix = r.b.prefix
		r.serve(onePool(r.m...), r.a, r.b)
		r.wantMember(drained, "drained:", r.a, r.b)
		r.wantMember(debtor, "owes purges", r.a, r.b)
		r.equal("debts", r.b.Summary().Debts["main"], map[string]int{"m1": 1})

		r.a.crash()
		r.must(r.b.undrain(drained))
		debtor.refuses.Store(false)
		r.settle()
		r.a.start()
		r.settle()
		r.wantMember(drained, "up:", r.a, r.b)
		r.wantMember(debtor, "up:", r.a, r.b)
		r.equal("purges at the member", debtor.purged.Load(), int32(1))
	})
}

func TestAPendingPurgeMovesToEtcdWithTheOrderOfItsTiers(t *testing.T) {
	onFakeTime(t, func(r *rig) {
		front, shield := r.m[0], r.m[1]
		shield.refuses.Store(true)
		r.a.prefix = ""
		r.serve(fmt.Sprintf(`
pools: {main: {%s, purge: {after: shield}}, shield: {%s, purge: true}}
sites:
  edge: {hosts: www.test, listeners: edge, pool: main}
  inner: {hosts: www.test, listeners: inner, pool: shield}`, listed(front), listed(shield)), r.a)
		id := r.a.purge("/a")
		r.a.crash()

		r.a.prefix = r.b.prefix
		r.a.start()
		r.settle()
		r.a.wantPurge(id, "not done: m0 pending, m1 pending")
		r.equal("debts", r.a.Summary().Debts["shield"], map[string]int{"m1": 1})
		early := front.purged.Load()
		shield.refuses.Store(false)
		r.settle()
		r.a.wantPurge(id, "done: m0 done, m1 done")
		r.equal("purges at the front after the shield's", front.purged.Load()-early, int32(1))
	})
}

// To a replica, a new prefix looks the same as an etcd that has lost its data.
func TestADebtorWhoseDebtsAreLeftBehindMustBeEmptied(t *testing.T) {
	for name, prefix := range map[string]string{"another prefix": "/empty", "without etcd": ""} {
		t.Run(name, func(t *testing.T) {
			onFakeTime(t, func(r *rig) {
				drained, debtor := r.m[0], r.m[1]
				debtor.setBroken(true)
				r.serve(onePool(r.m...), r.a, r.b)
				r.must(r.a.drain(drained))
				r.a.purge("/a")
				r.must(r.a.stop())
				r.must(r.b.stop())

				debtor.setBroken(false)
				r.b.prefix = prefix
				r.b.start()
				r.settle()
				r.wantMember(drained, "drained:", r.b)
				r.wantMember(debtor, "--emptied", r.b)
				r.b.emptied(debtor)
				r.wantMember(debtor, "up:", r.b)
			})
		})
	}
}

// catchUp has another application take etcd past any revision that the replicas have seen.
func (r *rig) catchUp() {
	for range 1000 {
		r.etcd.Write("/another/key", "value")
	}
}

func TestARestoredEtcdIsDataLoss(t *testing.T) {
	for name, c := range map[string]struct{ catchesUp, restarts bool }{
		"under running replicas":            {},
		"and catches up before they notice": {catchesUp: true},
		"and catches up while they restart": {catchesUp: true, restarts: true},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeTime(t, func(r *rig) {
				undrained, drained, earlyDebtor, lateDebtor := r.m[0], r.m[1], r.m[2], r.m[3]
				both := []*server{r.a, r.b}
				earlyDebtor.setBroken(true)
				r.serve(onePool(r.m...), both...)
				r.must(r.a.drain(undrained))
				r.a.purge("/in-the-backup")
				restore := r.etcd.Backup()

				r.must(r.a.undrain(undrained))
				r.must(r.a.drain(drained))
				lateDebtor.setBroken(true)
				r.a.purge("/not-in-the-backup")
				r.pass(3 * time.Second)
				for _, s := range both {
					s.node.Stop()
					if c.restarts {
						r.must(s.stop())
					}
				}
				restore()
				if c.catchesUp {
					r.catchUp()
				}
				for _, s := range both {
					s.node.Start()
					if c.restarts {
						s.start()
					}
				}

				r.settle()
				earlyDebtor.setBroken(false)
				lateDebtor.setBroken(false)
				r.settle()
				r.wantMember(earlyDebtor, "--emptied", both...)
				r.wantMember(lateDebtor, "--emptied", both...)
				r.wantMember(drained, "drained:", both...)
				r.wantMember(undrained, "up:", both...)
				for _, s := range both {
					r.equal("no loss is shown", s.Overview().DataLostAt.IsZero(), false)
				}
				r.a.emptied(lateDebtor)
				r.wantMember(lateDebtor, "up:", both...)
			})
		})
	}
}
