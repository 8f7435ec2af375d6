package traffic

import (
	"testing"
	"time"
)

func TestAHandoffFailsOnlyIfItNeverWorked(t *testing.T) {
	opened := time.Unix(1000, 0)
	halfMiss := Figures{RequestsPerSecond: new(100.0), HitRatio: new(0.5)}
	for name, c := range map[string]struct {
		firstSeen    time.Duration
		early, later Handoff
		want         Failing
	}{
		"no asks":                {want: NoAsks},
		"no hits":                {early: Handoff{Asks: 50}, later: Handoff{Asks: 50}, want: NoHits},
		"every copy taken":       {early: Handoff{Asks: 50, Hits: 40}, later: Handoff{Asks: 50}},
		"opened before we began": {firstSeen: time.Minute, early: Handoff{Asks: 50}, later: Handoff{Asks: 50}},
	} {
		var watch handoffWatch
		var got Failing
		for second := range 30 {
			rates := c.later
			if second < 5 {
				rates = c.early
			}
			got = watch.follow(opened, halfMiss, rates, opened.Add(c.firstSeen+time.Duration(second)*time.Second))
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
