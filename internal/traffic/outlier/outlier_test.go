package outlier

import (
	"strings"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

// member has had 1,000 requests for 100 URLs. A hit ratio of 0 is unknown.
func member(errors, errorURLs int, hitRatio, milliseconds float64) traffic.Member {
	m := traffic.Member{
		Figures:  traffic.Figures{P50: &milliseconds},
		Evidence: traffic.Evidence{Finished: 1000, ServerErrors: errors, Samples: 100, URLs: 100, ServerErrorURLs: errorURLs},
	}
	if hitRatio > 0 {
		m.Figures.HitRatio = &hitRatio
	}
	if milliseconds > 10 {
		m.Evidence.SlowURLs = 90
	}
	return m
}

func TestFind(t *testing.T) {
	for name, c := range map[string]struct {
		suspect, siblings traffic.Member
		want              string
	}{
		"fails everything":                  {member(1000, 100, 0, 1), member(0, 0, 0.9, 1), "100% of its last 1000 requests failed"},
		"fails a third, among a few errors": {member(330, 33, 0, 1), member(5, 1, 0.8, 1), "33% of"},
		"slow":                              {member(0, 0, 0.9, 300), member(0, 0, 0.9, 2), "latency is 300 ms"},
		"a little slower":                   {member(0, 0, 0.9, 20), member(0, 0, 0.9, 2), ""},
		"a cold cache":                      {member(0, 0, 0.1, 300), member(0, 0, 0.9, 2), ""},
		"one bad URL":                       {member(700, 1, 0, 1), member(0, 0, 0, 1), ""},
		"one bad URL, among a few errors":   {member(700, 10, 0, 1), member(30, 9, 0, 1), ""},
		"the origin fails":                  {member(900, 90, 0, 1), member(800, 85, 0, 1), ""},
		"the origin fails, and one is cold": {member(900, 90, 0.1, 1), member(30, 3, 0.97, 1), ""},
	} {
		pool := &topology.Pool{Config: &config.Pool{Name: "p"}, Serving: []topology.Endpoint{{Name: "a"}, {Name: "b"}, {Name: "c"}}}
		found := Find(pool, traffic.Pool{Members: map[string]traffic.Member{"a": c.siblings, "b": c.suspect, "c": c.siblings}})
		isWanted := len(found) == 1 && found[0].Member == "b" && strings.Contains(found[0].Reason, c.want)
		if c.want == "" && found != nil || c.want != "" && !isWanted {
			t.Errorf("%s: found %v, want %q", name, found, c.want)
		}
	}
}
