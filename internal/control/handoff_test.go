package control

import (
	"testing"
	"time"
)

const withHandoff = "checks: {interval: 1s, fall: 1, rise: 1}, handoff: {address: 127.0.0.1:8090, for: 10m}"

func (w *harness) handsOff(want bool) {
	w.Helper()
	if h := w.pool("p").Handoff; h.Open() != want {
		w.Fatalf("open: %v, want %v; the sources are %+v", h.Open(), want, h.Sources)
	}
}

func TestALeaverIsASourceUntilItsTimeIsUp(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {members: [127.0.0.1, 127.0.0.2], " + withHandoff + "}")
		w.handsOff(false)
		w.edit("p: {members: [127.0.0.1], " + withHandoff + "}")
		w.handsOff(true)

		w.kill(2, true)
		w.pass(2 * time.Second)
		w.handsOff(false)
		w.kill(2, false)
		w.pass(9 * time.Minute)
		w.restart()
		w.handsOff(true)

		w.pass(time.Minute)
		w.handsOff(false)
		probes := w.probed(2)
		w.pass(time.Minute)
		if w.probed(2) != probes || len(w.saved.History.Rows) > 0 {
			w.Errorf("afterwards it had %d probes, and %v is on record", w.probed(2)-probes, w.saved.History.Rows)
		}
	})
}

func TestAnEditWhileStoppedIsHandedOff(t *testing.T) {
	onFakeTime(t, func(w *harness) {
		w.start("p: {members: [127.0.0.1, 127.0.0.2], " + withHandoff + "}")
		w.start("p: {members: [127.0.0.1], " + withHandoff + "}")
		w.handsOff(true)
	})
}
