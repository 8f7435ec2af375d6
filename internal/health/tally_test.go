package health

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ringkeeper/test/testseed"
)

func init() { testseed.SeedRapid() }

func TestAWindowFollowsItsLatestResults(t *testing.T) {
	pool := poolWith(t, "checks: {window: 5, threshold: 3}")
	rapid.Check(t, func(t *rapid.T) {
		tracker, targets := tracking(pool)
		results := rapid.StringMatching(`[+-]{1,40}`).Draw(t, "results")
		states, padded := play(tracker, pool, targets[0], results), strings.Repeat(results[:1], 4)+results
		for i := range results {
			if up := strings.Count(padded[i:i+5], "+") >= 3; up != (states[i] == 'u') {
				t.Fatalf("%s gave %s", results, states)
			}
		}
	})
}

func TestFlappingDoublesThePassesNeeded(t *testing.T) {
	tracker, targets := tracking(poolWith(t, "checks: {fall: 1, rise: 2}"))
	now := epoch
	record := func(pass bool) Verdict {
		now = now.Add(time.Second)
		tracker.Record(resultOf(targets[0], pass, now))
		return tracker.Verdict(targets)
	}
	record(true)
	for fall, want := range []int{2, 2, 4, 8, 16, 16, 16, 2} {
		if fall == 7 {
			now = now.Add(flapWindow)
		}
		if reason := record(false).Reason; strings.Contains(reason, "flapping") != (want > 2) {
			t.Errorf("fall %d: the reason is %q", fall+1, reason)
		}
		passes := 1
		for record(true).State != Up {
			passes++
		}
		if passes != want {
			t.Errorf("fall %d: back after %d passes, want %d", fall+1, passes, want)
		}
	}
}

func TestOnlyOurOwnProbeExcludes(t *testing.T) {
	pool := poolWith(t, "exclusion: 3, recovery: {after: 2}")
	rapid.Check(t, func(t *rapid.T) {
		tracker, targets := tracking(pool)
		passive, now := targets[0], epoch
		out, reports, passes := false, 0, 0
		for range 40 {
			now = now.Add(time.Hour) // too slow to count as flapping
			_, due := tracker.Due(passive.ID)
			if due != (out || reports >= 3) {
				t.Fatalf("due is %v, with out %v and %d reports", due, out, reports)
			}
			switch pass := rapid.Bool().Draw(t, "pass"); {
			case !due || rapid.Bool().Draw(t, "report"):
				tracker.Report(passive.ID, 1)
				if !out {
					reports++
				}
			case pass:
				tracker.Record(resultOf(passive, true, now))
				reports, passes = 0, passes+1
				out = out && passes < 2
			default:
				tracker.Record(resultOf(passive, false, now))
				out, reports, passes = true, 0, 0
			}
			if v := tracker.Verdict(targets); (v.State == Down) != out {
				t.Fatalf("got %+v, with out %v", v, out)
			}
		}
	})
}
