package purge

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"ringkeeper/internal/topology"
)

func TestNoPurgeIsSentUntilHandoffHasPaused(t *testing.T) {
	const file = `
pools: {p: {members: [%s], purge: true, handoff: 127.0.0.1:8090}}
sites: {www: {hosts: "*", pool: p}}`
	both := topology.Facts{}.Of(parse(t, fmt.Sprintf(file, "127.0.0.1, 127.0.0.2")))
	open := topology.Build(parse(t, fmt.Sprintf(file, "127.0.0.1")), topology.Facts{}, both, epoch)
	h := &harness{tracker: newTracker(), t: t, disk: memoryStore{}, now: epoch}
	step := func(d time.Duration) (paused bool) {
		h.now = h.now.Add(d)
		h.syncMembers(open, h.now)
		h.reconcile(h.now)
		for _, m := range h.sortedMembers() {
			h.payQueued(m)
		}
		h.reconcile(h.now)
		_ = h.disk.Apply(h.changes(h.unsaved)...)
		h.unsaved = newDirtySet()
		rows, _ := h.disk.List(topology.HoldBucket)
		_, paused = rows[`{"pool":"p","member":""}`]
		return paused
	}
	check := func(when string, paused, wantPaused bool, wantOwing int) {
		t.Helper()
		owing := 0
		for _, m := range h.members {
			owing += len(m.debts)
		}
		if paused != wantPaused || owing != wantOwing {
			t.Fatalf("%s: paused is %v with %d debts, want %v with %d", when, paused, owing, wantPaused, wantOwing)
		}
	}
	step(0)
	h.addJob("a", poolItems{"p": {{Host: "a", URI: "/"}}}, netip.Addr{}, "", h.now)
	check("before the proxies have the pause", step(time.Minute), true, 2)

	var err error
	if h.tracker, err = loadTracker(h.disk); err != nil {
		t.Fatal(err)
	}
	check("after a restart", step(time.Minute), true, 2)
	h.ackPause("p", h.now)
	check("while an ask may be in flight", step(499*time.Millisecond), true, 2)
	check("after that", step(time.Millisecond), false, 0)
}
