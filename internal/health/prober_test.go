package health

import (
	"context"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// recorder stands in for Probe, and notes when each address was probed.
type recorder struct {
	takes time.Duration
	mu    sync.Mutex
	times map[netip.AddrPort][]time.Time
}

func (r *recorder) start(t *testing.T) *Prober {
	r.times = map[netip.AddrPort][]time.Time{}
	prober := NewProber(func(ctx context.Context, target Target) Result {
		r.mu.Lock()
		r.times[target.ID.Address] = append(r.times[target.ID.Address], time.Now())
		r.mu.Unlock()
		sleep(ctx, r.takes)
		return Result{Target: target.ID}
	})
	t.Cleanup(prober.Close)
	return prober
}

func (r *recorder) after(d time.Duration) map[netip.AddrPort][]time.Time {
	time.Sleep(d)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	times := r.times
	r.times = map[netip.AddrPort][]time.Time{}
	return times
}

func TestProbesStartAtOnceThenSpreadOverTheInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, r := poolWith(t, "checks: {interval: 10s}"), &recorder{}
		prober := r.start(t)
		for port := range uint16(400) { // each twice
			prober.Start(targetsAt(pool, netip.AddrPortFrom(member.Addr(), port/2+1))[0], 0)
		}
		if probed := len(r.after(100 * time.Millisecond)); probed != 200 {
			t.Errorf("%d members had a first probe, want 200", probed)
		}
		r.after(15 * time.Second)
		perSecond := map[int64]int{}
		for address, times := range r.after(20 * time.Second) {
			if len(times) != 2 || times[1].Sub(times[0]) != 10*time.Second {
				t.Fatalf("%s was probed at %v", address, times)
			}
			perSecond[times[0].Unix()]++
		}
		for _, n := range perSecond {
			if n > 40 {
				t.Errorf("%d of 200 probes fall in one second of ten", n)
			}
		}
	})
}

func TestOneProbeInFlightAndNoneOnceDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{takes: 5 * time.Second}
		prober := r.start(t)
		target := targetsAt(poolWith(t, "checks: {interval: 1s, timeout: 6s}"), member)[0]
		prober.Start(target, 0)
		if n := len(r.after(19 * time.Second)[member]); n != 4 {
			t.Errorf("%d probes of 5 s began in 19 s, want 4", n)
		}
		prober.Stop(target.ID)
		if prober.Current(<-prober.Results()) {
			t.Error("a result from before the stop still counts")
		}
		if n := len(r.after(time.Minute)); n != 0 {
			t.Errorf("a dropped target is still probed")
		}
	})
}
