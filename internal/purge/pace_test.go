package purge_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"
)

// purgeSteadily submits a purge at each interval for some time, and calls check after each.
func (r *rig) purgeSteadily(interval, lasts time.Duration, check func()) {
	for end := time.Now().Add(lasts); time.Now().Before(end); {
		r.purge(fmt.Sprint("/", time.Now().UnixNano()))
		r.pass(interval)
		check()
	}
}

func TestAMemberThatKeepsUpReturnsUnderSteadyPurges(t *testing.T) {
	for _, c := range []struct {
		setting           string
		interval, latency time.Duration
	}{
		{"{again: 2s}", time.Second, 0},
		{"true", 50 * time.Millisecond, 100 * time.Millisecond},
	} {
		onFakeTime(t, onePool(c.setting, "a", "b"), func(r *rig) {
			r.setDown("b")
			r.purgeSteadily(c.interval, 5*time.Second, func() {})
			r.wantHeld("b")
			r.locked(func() {
				r.down, r.handlers["b"] = nil, answerAfter(c.latency)
				r.rebuildLocked()
			})
			r.purgeSteadily(c.interval, 8*time.Second, func() {})
			r.wantHeld()

			r.setDrained("b") // as for a standby, no purge may show it as down
			r.purgeSteadily(c.interval, 10*time.Second, func() { r.wantHeld() })
		})
	}
}

func TestAMemberThatCannotKeepUpIsNamedAndDelaysNoPurge(t *testing.T) {
	onFakeTime(t, onePool("true", "a", "b"), func(r *rig) {
		r.setDrained("b")
		r.handle("b", answerAfter(time.Second))
		r.purgeSteadily(50*time.Millisecond, 25*time.Second, func() {})
		r.wantHeld("b")
		r.wantStatus(r.purge("/x"), "done: a done, b owed")
		behind := r.Summary().Behind["main/b"]
		r.equal("its figures", fmt.Sprintf("%.0f of %.0f", behind.PaidPerSecond, behind.NewPerSecond), "8 of 20")
	})
}

func TestAReturningMemberThatFailsIsNotWaitedFor(t *testing.T) {
	onFakeTime(t, onePool("{again: 1s}", "a", "b"), func(r *rig) {
		r.setDown("b")
		r.purge("/missed")
		r.setDown()
		r.purgeSteadily(200*time.Millisecond, 600*time.Millisecond, func() {})
		r.wantHeld("b")
		r.handle("b", answer(http.StatusServiceUnavailable))
		id := r.purge("/x")
		r.pass(2 * time.Second)
		r.wantStatus(id, "done: a done, b owed")
	})
}
