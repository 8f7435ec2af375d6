package purge

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"ringkeeper/internal/topology"
)

func TestRepeatsMergeAndTooManyDebtsHoldAMemberOut(t *testing.T) {
	const downName = "127.0.0.4:80"
	h := newHarness(t)
	h.down = []string{downName}
	down := h.shield(downName)
	for range 20 {
		h.purge("/a", "/a")
		h.payAll()
	}
	if len(down.debts) != 1 || len(h.disk[itemBucket]) != 1 {
		t.Fatalf("%d debts and %d records for one URL", len(down.debts), len(h.disk[itemBucket]))
	}

	many := make([]item, topology.MaxDebts)
	for i := range many {
		many[i] = item{Tag: fmt.Sprint(i)}
	}
	h.addJob("many", poolItems{"shield": many}, netip.Addr{}, "", h.now)
	err := h.checkCapacity(poolItems{"shield": many[:1]})
	if refusal, ok := errors.AsType[*Refusal](err); !ok || refusal.Kind != Full {
		t.Errorf("one more for a member with a full queue: %v", err)
	}

	h.payQueued(h.shield("127.0.0.3:80"))
	h.pass()
	h.down = nil
	h.restart()
	h.payAll()
	if len(h.owedItems) > 0 || len(h.disk[itemBucket]) > 0 {
		t.Fatalf("%d items are kept, and %d stored", len(h.owedItems), len(h.disk[itemBucket]))
	}
	if h.shieldServes(downName) {
		t.Fatal("a member that owed too much is serving")
	}
	if !h.status(h.jobs["many"]).Done {
		t.Fatal("the purge waits for a member that is held out")
	}

	h.forgive(h.shield(downName))
	h.pass()
	if !h.shieldServes(downName) {
		t.Error("an emptied member is still held")
	}
}

func TestARemovedMemberOwesForADay(t *testing.T) {
	for away, wantHeld := range map[time.Duration]bool{23 * time.Hour: true, 25 * time.Hour: false} {
		h := newHarness(t)
		h.shields = oneShield
		h.purge("/a")
		h.payAll()
		h.now = h.now.Add(away)
		h.restart()
		h.shields = "127.0.0.3, {name: renamed, address: 127.0.0.4}"
		h.pass()
		if held := !h.shieldServes("renamed"); held != wantHeld {
			t.Errorf("back after %s: held is %v", away, held)
		}
		h.payAll()
		if !h.shieldServes("renamed") {
			t.Errorf("back after %s: it is held though it has paid", away)
		}
	}
}

func TestOneRefusedURLBacksOffAndDelaysNoOther(t *testing.T) {
	h := newHarness(t)
	m := h.shield("127.0.0.3:80")
	h.purge("/refused")
	tries := 0
	end := h.now.Add(time.Minute)
	for h.now.Before(end) {
		if d, _ := m.nextDebt(h.now); d != nil {
			h.recordResult(m, d, sendResult{failure: "status 500", answered: true}, 0, h.now)
			tries++
		}
		h.now = h.now.Add(10 * time.Millisecond)
	}
	if tries < 30 || tries > 40 {
		t.Errorf("%d tries in a minute", tries)
	}

	h.purge("/other")
	if d, _ := m.nextDebt(h.now); d == nil || d.owed.item.URI != "/other" {
		t.Errorf("next comes %+v, want /other", d)
	}
}

func TestAgainSendsASecondTime(t *testing.T) {
	h := newHarness(t)
	m := h.shield("127.0.0.3:80")
	h.purge("/a")
	first, _ := m.nextDebt(h.now)
	h.recordResult(m, first, sendResult{}, time.Second, h.now)

	early, due := m.nextDebt(h.now)
	if early != nil || due.Sub(h.now) != time.Second {
		t.Fatalf("the second is due at %v", due)
	}
	second, _ := m.nextDebt(due)
	if second != first || !m.owes() {
		t.Fatalf("the debt is not sent again when it is due: got %+v", second)
	}
	h.recordResult(m, second, sendResult{}, time.Second, due)
	if m.owes() {
		t.Error("it owes a third")
	}
}
