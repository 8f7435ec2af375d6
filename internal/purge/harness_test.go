package purge

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// fataler is what *testing.T and *rapid.T have in common.
type fataler interface{ Fatal(...any) }

func parse(t fataler, text string) *config.Config {
	const header = "version: 1\nlisteners: {edge: 127.0.0.1:8080, inner: 127.0.0.1:8081}\n"
	cfg, _, err := config.Parse("pools.yaml", []byte(header+text))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// twoTiers is a pool file that lacks only the shield's members.
const twoTiers = `
pools:
  front: {members: [127.0.0.1, 127.0.0.2], fail_open: false, purge: {after: shield}}
  shield: {members: [%s], fail_open: false, purge: true}
sites: {edge: {hosts: "*", listeners: edge, pool: front}, inner: {hosts: "*", listeners: inner, pool: shield}}`

const (
	oneShield   = "127.0.0.3"
	bothShields = "127.0.0.3, 127.0.0.4"
)

// memoryStore is a store.KV that maps buckets to keys to values.
type memoryStore map[string]map[string][]byte

func (m memoryStore) List(bucket string) (map[string][]byte, error) { return m[bucket], nil }

func (m memoryStore) Apply(changes ...store.Change) error {
	for _, c := range changes {
		if m[c.Bucket] == nil {
			m[c.Bucket] = map[string][]byte{}
		}
		if c.Value == nil {
			delete(m[c.Bucket], c.Key)
		} else {
			m[c.Bucket][c.Key] = c.Value
		}
	}
	return nil
}

// harness drives a tracker as a Service does, but step by step and on its own clock.
type harness struct {
	*tracker
	t    fataler
	disk memoryStore
	now  time.Time
	// shields and down are the shield's members, and the addresses that fail their
	// checks. A change takes effect in the next pass.
	shields string
	down    []string
	// configs caches the parsed pool file for each value of shields.
	configs map[string]*config.Config
}

func newHarness(t fataler) *harness {
	h := &harness{
		tracker: newTracker(),
		t:       t,
		disk:    memoryStore{},
		now:     epoch,
		shields: bothShields,
		configs: map[string]*config.Config{},
	}
	h.pass()
	return h
}

// pass syncs the members, stores everything, and has the proxies acknowledge the holds.
func (h *harness) pass() {
	if h.configs[h.shields] == nil {
		h.configs[h.shields] = parse(h.t, fmt.Sprintf(twoTiers, h.shields))
	}
	for range 2 { // the second topology reflects the holds that the first led to
		facts := topology.Assume(h.down...)
		facts.Holds, _ = store.Load[topology.Ref, topology.Hold](h.disk, topology.HoldBucket)
		h.syncMembers(topology.Build(h.configs[h.shields], facts, nil, h.now), h.now)
		h.reconcile(h.now)
		_ = h.disk.Apply(h.changes(h.unsaved)...)
		h.unsaved = newDirtySet()
	}
	for _, m := range h.sortedMembers() {
		if m.hold != nil && !m.view.serving {
			h.ackHold(m)
		}
	}
}

func (h *harness) sortedMembers() []*memberState {
	return slices.SortedFunc(maps.Values(h.members), byRef)
}

func (h *harness) shield(name string) *memberState {
	return h.members[topology.Ref{Pool: "shield", Member: name}]
}

func (h *harness) shieldServes(name string) bool { return h.topology.Pools["shield"].IsServing(name) }

// restart replaces the tracker by what was stored.
func (h *harness) restart() {
	tr, err := loadTracker(h.disk)
	if err != nil {
		h.t.Fatal(err)
	}
	h.tracker = tr
	h.pass()
}

// purge adds a job for both tiers, and returns its ID.
func (h *harness) purge(uris ...string) string {
	var items []item
	for _, uri := range uris {
		items = append(items, item{Host: "a", URI: rawString(uri)})
	}
	id := fmt.Sprint(h.now.UnixNano(), h.serial)
	h.addJob(id, poolItems{"front": items, "shield": items}, netip.Addr{}, "", h.now)
	h.pass()
	return id
}

// payQueued has a member answer, with success, all that can be sent to it now.
func (h *harness) payQueued(m *memberState) {
	for {
		d, _ := m.nextDebt(h.now)
		if d == nil {
			return
		}
		h.recordResult(m, d, sendResult{}, 0, h.now)
	}
}

// payAll has every sendable member pay, often enough for both tiers to finish.
func (h *harness) payAll() {
	for range 3 {
		h.now = h.now.Add(time.Minute)
		for _, m := range h.sortedMembers() {
			h.payQueued(m)
		}
		h.pass()
	}
}
