package purge

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ringkeeper/internal/topology"
)

const shieldA, shieldB = "127.0.0.3:80", "127.0.0.4:80"

// answerAll is payAll, except that the members whose pool/name begins with a prefix refuse /bad.
func (h *harness) answerAll(prefix string) {
	for range 4 {
		h.now = h.now.Add(time.Minute)
		for _, m := range h.sortedMembers() {
			for d, _ := m.nextDebt(h.now); d != nil; d, _ = m.nextDebt(h.now) {
				var result sendResult
				if d.owed.item.URI == "/bad" && strings.HasPrefix(m.ref.String(), prefix) {
					result = sendResult{failure: "status 400", answered: true, refused: true}
				}
				h.recordResult(m, d, result, 0, h.now)
			}
		}
		h.pass()
	}
}

// want checks a purge's outcome and its members' states, fronts first, both now and after a restart.
func (h *harness) want(t *testing.T, id, want string) {
	t.Helper()
	for _, when := range []string{"before", "after"} {
		status := h.status(h.jobs[id])
		got := "pending:"
		for outcome, is := range map[string]bool{"done:": status.Done, "failed:": status.Failed, "cancelled:": status.Cancelled} {
			if is {
				got = outcome
			}
		}
		for _, m := range status.Members {
			got += " " + string(m.State)
		}
		if got != want {
			t.Errorf("%s a restart: got %q, want %q", when, got, want)
		}
		h.restart()
	}
}

func (h *harness) wantNothingOwed(t *testing.T) {
	t.Helper()
	if n := len(h.owedItems) + len(h.disk[itemBucket]) + len(h.disk[topology.HoldBucket]); n > 0 {
		t.Errorf("%d debts and holds are left: %v", n, h.summary().Debts)
	}
}

// asFormat1 restarts from what format 1 would have stored.
func (h *harness) asFormat1() {
	for key, value := range h.disk[itemBucket] {
		var record map[string]any
		if err := json.Unmarshal(value, &record); err != nil {
			h.t.Fatal(err)
		}
		delete(record, "jobs")
		delete(record, "accepted")
		h.disk[itemBucket][key], _ = json.Marshal(record)
	}
	h.restart()
}

func TestWhichStatusesAreDefinitive(t *testing.T) {
	for want, statuses := range map[bool][]int{true: {202, 301, 400, 403, 404, 405, 414, 501}, false: {408, 429, 500, 502, 503}} {
		for _, status := range statuses {
			if definitive(status) != want {
				t.Errorf("%d: want %t", status, want)
			}
		}
	}
}

func TestAPurgeThatAPoolRefusesFails(t *testing.T) {
	for name, c := range map[string]struct {
		shields, refusers string
		down, uris        []string
		want              string
	}{
		"every member":    {bothShields, "", nil, nil, "dropped dropped refused refused"},
		"the only member": {oneShield, "", nil, nil, "dropped dropped refused dropped"},
		"one is down":     {bothShields, "", []string{shieldB}, nil, "dropped dropped refused dropped"},
		"the front tier":  {bothShields, "front", nil, nil, "refused refused done done"},
		"one URL of two":  {bothShields, "shield", nil, []string{"/good"}, "dropped dropped refused refused"},
	} {
		for between, act := range map[string]func(*harness){
			"at once": func(*harness) {}, "after a restart": (*harness).restart, "after an upgrade": (*harness).asFormat1,
		} {
			t.Run(name+" "+between, func(t *testing.T) {
				h := newHarness(t)
				h.shields, h.down = c.shields, c.down
				h.pass()
				id := h.purge(append(c.uris, "/bad")...)
				act(h)
				h.answerAll(c.refusers)
				h.wantNothingOwed(t)
				h.want(t, id, "failed: "+c.want)
				if got := h.status(h.jobs[id]).Error; !strings.HasSuffix(got, `refused "a/bad": status 400`) {
					t.Errorf("the error is %q", got)
				}
			})
		}
	}
}

func TestTheRestOfARefusedPurgeIsCarriedOut(t *testing.T) {
	h := newHarness(t)
	h.down = []string{"127.0.0.1:80"}
	id := h.purge("/bad", "/good")
	h.answerAll("shield")
	h.want(t, id, "failed: owed dropped refused refused")
	if len(h.owedItems) != 1 || h.owedItems[itemKey{"front", item{Host: "a", URI: "/good"}}] == nil {
		t.Errorf("want only /good owed, got %v", h.owedItems)
	}
}

func TestOneMemberThatRefusesOwes(t *testing.T) {
	h := newHarness(t)
	id := h.purge("/bad")
	for _, between := range []func(){h.pass, h.restart, h.asFormat1} {
		between()
		h.answerAll("shield/" + shieldB)
		h.want(t, id, "pending: pending pending done pending")
	}

	// Without the sibling that accepted, the debt could hold out the whole pool.
	h.shields = "127.0.0.4"
	h.answerAll("shield")
	h.want(t, id, "failed: dropped dropped done refused")
	h.wantNothingOwed(t)
}

func TestAPurgeThatWasDoneFailsIfThePoolComesBackToRefuseIt(t *testing.T) {
	h := newHarness(t)
	h.down = []string{shieldA, shieldB}
	id := h.purge("/bad")
	h.now = h.now.Add(quickLap + time.Second)
	h.pass()
	for _, front := range h.sortedMembers()[:2] {
		h.payQueued(front)
	}
	h.pass()
	h.want(t, id, "done: done done owed owed")
	h.down = nil
	h.answerAll("shield")
	if len(h.justFinished) != 1 {
		t.Errorf("%d announcements, want 1", len(h.justFinished))
	}
	h.want(t, id, "failed: done done refused refused")
	h.wantNothingOwed(t)
}

func TestAFailureLeavesOtherPurgesAlone(t *testing.T) {
	h := newHarness(t)
	h.down = []string{shieldB}
	earlier := h.purge("/bad")
	h.payAll()
	later := h.purge("/bad")
	h.answerAll("")
	h.want(t, later, "failed: dropped dropped refused dropped")
	h.want(t, earlier, "done: done done done owed")

	h = newHarness(t)
	h.purge("/bad")
	good := h.purge("/good")
	h.purge("/bad")
	for range 2 {
		for _, m := range h.sortedMembers() {
			for d, _ := m.nextDebt(h.now); d != nil; d, _ = m.nextDebt(h.now) {
				if d.owed.item.URI == "/good" { // /bad stays in flight
					h.recordResult(m, d, sendResult{}, 0, h.now)
				}
			}
		}
	}
	h.pass()
	h.asFormat1()
	h.answerAll("")
	h.want(t, good, "done: done done done done")
	h.wantNothingOwed(t)
}

func TestListAndCancel(t *testing.T) {
	h := newHarness(t)
	wantListed := func(want ...string) {
		t.Helper()
		var got []string
		for _, status := range h.list(h.now) {
			got = append(got, status.ID)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
	}
	done, failed := h.purge("/done"), h.purge("/bad")
	h.answerAll("")
	h.down = []string{shieldB}
	owed, other := h.purge("/a"), h.purge("/b")
	h.payAll()
	pending := h.purge("/a")
	h.restart()
	wantListed(pending, other, owed, failed)

	h.cancel(h.jobs[done])
	h.cancel(h.jobs[pending])
	h.pass()
	h.want(t, done, "done: done done done done")
	h.want(t, pending, "cancelled: dropped dropped dropped dropped")
	if n := len(h.shield(shieldB).debts); n != 2 {
		t.Errorf("%d debts are left for the other purges, want 2", n)
	}

	h.cancel(h.jobs[owed])
	h.cancel(h.jobs[other])
	h.pass()
	h.want(t, other, "cancelled: done done done dropped")
	h.wantNothingOwed(t)
	wantListed(failed)
	h.now = h.now.Add(failureRetention)
	wantListed()
}
