package plan

import (
	"cmp"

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

// Replayer returns a function that counts how many GETs an edit moves, given the
// number of requests for each URL. That function is not safe for concurrent use.
func Replayer(before, after *topology.Topology) func(urls map[string]int) Traffic {
	r := replayer{
		before:     before,
		after:      after,
		oldLocator: placement.NewLocator(before),
		newLocator: placement.NewLocator(after),
		identities: map[transition]identities{},
	}
	return r.replay
}

type replayer struct {
	before, after          *topology.Topology
	oldLocator, newLocator *placement.Locator
	identities             map[transition]identities // filled on first use
}

func (r replayer) replay(urls map[string]int) Traffic {
	traffic := Traffic{}
	for url, requests := range urls {
		from := r.oldLocator.Where(url, placement.Request{})
		to := r.newLocator.Where(url, placement.Request{})
		count := traffic[from.Pool]
		count.Requests += requests
		if r.moved(from, to) {
			count.Moved += requests
		}
		traffic[from.Pool] = count
	}
	return traffic
}

// moved reports whether a request had an owner and loses it.
func (r replayer) moved(from, to placement.Answer) bool {
	if from.Member == "" {
		return false
	}
	if to.Member == "" {
		return true
	}
	pools := transition{from: from.Pool, to: to.Pool}
	if r.identities[pools] == nil {
		r.identities[pools] = identify(r.before, r.after, from.Pool, to.Pool)
	}
	ids := r.identities[pools]
	oldLeaf := r.before.Pools[cmp.Or(from.Child, from.Pool)]
	newLeaf := r.after.Pools[cmp.Or(to.Child, to.Pool)]
	return !ids[oldLeaf][from.Member].same(ids[newLeaf][to.Member])
}
