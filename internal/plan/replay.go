package plan

import (
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// Traffic counts requests by the pool that had them. Those that no site served are under "".
type Traffic map[string]Count

// Count is some requests, and how many of them get another owner.
type Count struct {
	Requests int `json:"requests"`
	Moved    int `json:"moved"`
}

// Add adds other's counts to t.
func (t Traffic) Add(other Traffic) {
	for pool, n := range other {
		t[pool] = Count{t[pool].Requests + n.Requests, t[pool].Moved + n.Moved}
	}
}

// Replayer returns a function that weighs a change by GETs of some URLs, each made a number of times.
func Replayer(before, after *topology.Topology) func(urls map[string]int) Traffic {
	was, is, kin := placement.NewLocator(before), placement.NewLocator(after), map[[2]string]kinship{}
	owner := func(t *topology.Topology, k kinship, a placement.Answer) seat {
		if a.Child != "" {
			return k[t.Pools[a.Child]][a.Member]
		}
		return k[t.Pools[a.Pool]][a.Member]
	}
	return func(urls map[string]int) Traffic {
		traffic := Traffic{}
		for url, n := range urls {
			a, b := was.Where(url, placement.Request{}), is.Where(url, placement.Request{})
			moved := a.Member != ""
			if pools := [2]string{a.Pool, b.Pool}; moved && b.Member != "" {
				if kin[pools] == nil {
					kin[pools] = newKinship(before, after, a.Pool, b.Pool)
				}
				moved = !owner(before, kin[pools], a).is(owner(after, kin[pools], b))
			}
			count := traffic[a.Pool]
			if count.Requests += n; moved {
				count.Moved += n
			}
			traffic[a.Pool] = count
		}
		return traffic
	}
}
