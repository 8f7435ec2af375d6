package topology_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"pgregory.net/rapid"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// history is a pool p that goes through edits, with its record kept as the control loop keeps it.
type history struct {
	t        interface{ Fatal(...any) }
	now      time.Time
	facts    topology.Facts
	topology *topology.Topology
}

// edit takes a minute, and gives the pool these members.
func (h *history) edit(members ...string) *topology.Pool {
	const file = `{version: 1, listeners: {edge: 127.0.0.1:80}, sites: {www: {hosts: "*", pool: p}},
		pools: {p: {members: [%s], points: 8, purge: true, handoff: 127.0.0.1:8090}}}`
	cfg, _, err := config.Parse("pools.yaml", fmt.Appendf(nil, strings.ReplaceAll(file, "\t", " "), strings.Join(members, ", ")))
	if err != nil {
		h.t.Fatal(err)
	}
	h.now = h.now.Add(time.Minute)
	h.topology = topology.Build(cfg, h.facts, h.topology, h.now)
	h.facts.History = h.topology.Pools["p"].Handoff.History
	return h.topology.Pools["p"]
}

func TestAnAskReachesEveryRecentOwner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := &history{t: t, now: time.Unix(1e9, 0)}
		var rings []*placement.Ring
		var pool *topology.Pool
		for range rapid.IntRange(2, 6).Draw(t, "edits") {
			members := []string{"127.0.0.1"}
			for i := 2; i <= 7; i++ {
				if weight := rapid.IntRange(0, 3).Draw(t, "weight"); weight > 0 {
					members = append(members, fmt.Sprintf("{address: 127.0.0.%d, weight: %d}", i, weight))
				}
			}
			pool = h.edit(members...)
			rings = append(rings, placement.NewRing(pool.Serving))
		}
		sources := placement.NewRing(h.topology.Ring(topology.AskRing("p")).Serving)
		for key := range 200 {
			hash := xxhash.Sum64String(fmt.Sprint(key))
			asked := sources.Rank(hash, pool.Handoff.Tries)
			for edit, ring := range rings {
				owner := ring.Rank(hash, 1)[0]
				reached := slices.ContainsFunc(asked, func(e topology.Endpoint) bool { return e.Address == owner.Address })
				if !reached && owner.Address != rings[len(rings)-1].Rank(hash, 1)[0].Address {
					t.Fatalf("key %d was at %s after edit %d, and an ask goes to %v", key, owner.Name, edit, asked)
				}
			}
		}
	})
}

func TestAsksGoNoFurtherThanTheyMust(t *testing.T) {
	a, b, c, d := "127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.4"
	for name, test := range map[string]struct {
		edits [][]string
		tries int
	}{
		"no change":          {[][]string{{a, b}, {b, a}}, 1},
		"a join":             {[][]string{{a, b}, {a, b, c}}, 2},
		"two joins":          {[][]string{{a, b}, {a, b, c}, {a, b, c, d}}, 3},
		"a leave and a join": {[][]string{{a, b, c}, {a, b}, {a, b, d}}, 3},
		"a join and a leave": {[][]string{{a, b, c}, {a, b, c, d}, {a, b, d}}, 2},
		"a rolling restart":  {[][]string{{a, b, c}, {b, c}, {a, b, c}, {a, c}, {a, b, c}, {a, b}, {a, b, c}}, 2},
	} {
		h := &history{t: t, now: time.Unix(1e9, 0)}
		var pool *topology.Pool
		for _, members := range test.edits {
			pool = h.edit(members...)
		}
		if got := pool.Handoff; got.Tries != test.tries || got.Open() != (test.tries > 1) {
			t.Errorf("%s: %d tries, open: %v; want %d", name, got.Tries, got.Open(), test.tries)
		}
	}
}

func TestAMemberAtANewAddressAsksTheOldOne(t *testing.T) {
	h := &history{t: t, now: time.Unix(1e9, 0)}
	h.edit("{name: a, address: 127.0.0.1}")
	pool := h.edit("{name: a, address: 127.0.0.2}")
	var got []string
	for _, e := range h.topology.Ring(topology.AskRing("p")).Serving {
		got = append(got, e.Name+" as "+e.HashKey())
	}
	if want := []string{"a as a", "a@127.0.0.1:80 as a"}; !slices.Equal(got, want) || pool.Handoff.Tries != 2 {
		t.Errorf("%d tries at %q, want 2 at %q", pool.Handoff.Tries, got, want)
	}

	h.facts.Holds = map[topology.Ref]topology.Hold{{Pool: "p", Member: "a@127.0.0.1:80"}: {}}
	if pool = h.edit("{name: a, address: 127.0.0.2}"); pool.Handoff.Open() {
		t.Errorf("a leaver that owes purges is a source: %+v", pool.Handoff.Sources)
	}
}

func TestTheRecordOfLeaversIsBounded(t *testing.T) {
	h := &history{t: t, now: time.Unix(1e9, 0)}
	var pool *topology.Pool
	for i := range 200 {
		h.now = h.now.Add(time.Second - time.Minute)
		pool = h.edit(fmt.Sprint("127.0.0.", i+1))
	}
	if len(pool.Leaving) != 64 || len(h.facts.History) != 65 {
		t.Errorf("%d leavers and %d changes, want 64 and 65", len(pool.Leaving), len(h.facts.History))
	}
}
