package control

import (
	"testing"
	"time"

	"ringkeeper/internal/discovery"
)

func (w *harness) sendsTo(pool string, want int) {
	w.Helper()
	if serving := w.pool(pool).Serving; len(serving) != want {
		w.Fatalf("pool %s sends requests to %v, want %d members", pool, serving, want)
	}
}

func TestAPoolDoesNotFailOpenToADeletedName(t *testing.T) {
	for _, pools := range []string{"", "all: {pools: [p]}, "} {
		onFakeTime(t, func(w *harness) {
			w.resolveTo(1)
			w.start(pools + "p: {members: a.test, checks: {interval: 1s}}")
			w.resolveTo()
			w.pass(time.Minute)
			w.sendsTo("p", 1) // it passes its checks

			w.kill(1, true)
			w.pass(time.Minute)
			w.sendsTo("p", 0)
			w.restart()
			w.sendsTo("p", 0)

			w.resolveTo(1)
			w.pass(time.Minute)
			w.has("p", "1 down")
			w.sendsTo("p", 1)
		})
	}
}

func TestAPoolDoesNotFailOpenToAReplacedAddress(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.kill(1, true)
		w.kill(2, true)
		w.resolveTo(1)
		w.start("p: {members: a.test, checks: {interval: 1s}}")
		w.resolveTo(2)
		w.pass(6 * time.Second) // past the next lookup, and within the TTL
		w.has("p", "1 down, 2 down")
		w.sendsTo("p", 1)
	})
}

func TestAServiceThatIsScaledToZeroLosesItsPods(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {members: 'kubernetes://caches.shop:80'}")
		w.pods(map[int]discovery.Condition{1: discovery.Ready})
		w.sendsTo("p", 1)
		w.pods(nil)
		w.sendsTo("p", 0)
		w.restart()
		w.pass(time.Minute)
		w.sendsTo("p", 0)
		w.pods(map[int]discovery.Condition{2: discovery.Ready})
		w.has("p", "2 up")
	})
}
