package purge

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ringkeeper/internal/config"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

const tiers = `
pools:
  front: {members: [127.0.0.1, 127.0.0.2], fail_open: false, purge: {after: shield}}
  shield: {members: [%s], fail_open: false, purge: true}
sites: {edge: {hosts: "*", listeners: edge, pool: front}, inner: {hosts: "*", listeners: inner, pool: shield}}`

// memory is a store that forgets nothing.
type memory map[string]map[string][]byte

func (m memory) List(bucket string) (map[string][]byte, error) { return m[bucket], nil }

func (m memory) Apply(changes ...store.Change) error {
	for _, c := range changes {
		if m[c.Bucket] == nil {
			m[c.Bucket] = map[string][]byte{}
		}
		if m[c.Bucket][c.Key] = c.Value; c.Value == nil {
			delete(m[c.Bucket], c.Key)
		}
	}
	return nil
}

// desk drives a book as a Service does, by hand.
type desk struct {
	*book
	t       interface{ Fatal(...any) }
	disk    memory
	now     time.Time
	shields string
	down    []string
	files   map[string]*config.Config
}

func newDesk(t interface{ Fatal(...any) }) *desk {
	d := &desk{book: newBook(), t: t, disk: memory{}, now: epoch, files: map[string]*config.Config{}, shields: "127.0.0.3, 127.0.0.4"}
	d.round()
	return d
}

// round follows the members, stores everything, and has the proxies accept the holds.
func (d *desk) round() {
	if d.files[d.shields] == nil {
		d.files[d.shields] = parse(d.t, fmt.Sprintf(tiers, d.shields))
	}
	for range 2 {
		facts := topology.Assume(d.down...)
		facts.Holds, _ = store.Load[topology.Ref, topology.Hold](d.disk, topology.HoldBucket)
		d.follow(topology.Build(d.files[d.shields], facts, nil, d.now), d.now)
		d.audit(d.now)
		_ = d.disk.Apply(d.changes(d.unsaved)...)
		d.unsaved = newUnsaved()
	}
	for _, a := range d.sorted() {
		if a.hold != nil && !a.serving {
			d.shun(a)
		}
	}
}

func (d *desk) sorted() []*account { return slices.SortedFunc(maps.Values(d.accounts), byRef) }

func (d *desk) crash() {
	var err error
	if d.book, err = recall(d.disk); err != nil {
		d.t.Fatal(err)
	}
	d.round()
}

func (d *desk) purge(uris ...string) string {
	var items []item
	for _, uri := range uris {
		items = append(items, item{Host: "a", URI: uri})
	}
	id := fmt.Sprint(d.now.UnixNano(), d.serial)
	d.accept(id, map[string][]item{"front": items, "shield": items}, netip.Addr{}, "", d.now)
	d.round()
	return id
}

// payAll has every member that is being tried answer all that it is sent.
func (d *desk) payAll() {
	for range 3 {
		d.now = d.now.Add(time.Minute)
		for _, a := range d.sorted() {
			for debt, _ := a.take(d.now); debt != nil; debt, _ = a.take(d.now) {
				d.record(a, debt, "", 0, d.now)
			}
		}
		d.round()
	}
}

// The model gives each cache the version of each URL that it last fetched.
func TestNoServingMemberHasACopyOlderThanAPurgeThatIsDone(t *testing.T) {
	type flight struct {
		account *account
		debt    *debt
	}
	type promise struct {
		id, uri string
		version int
	}
	rapid.Check(t, func(t *rapid.T) {
		d, origin, copies := newDesk(t), map[string]int{}, map[[2]string]int{}
		var flights []flight
		var promises []promise
		var fetch func(pool, uri string) (int, bool)
		fetch = func(pool, uri string) (version int, ok bool) {
			serving := d.topology.Pools[pool].Serving
			if len(serving) == 0 {
				return 0, false
			}
			key := [2]string{rapid.SampledFrom(serving).Draw(t, "cache").Name, uri}
			if version, ok = copies[key]; !ok {
				if version, ok = origin[uri], true; pool == "front" {
					version, ok = fetch("shield", uri)
				}
			}
			if ok {
				copies[key] = version
			}
			return version, ok
		}
		for range 80 {
			d.now = d.now.Add(time.Second)
			uri := rapid.SampledFrom([]string{"/a", "/b"}).Draw(t, "uri")
			switch a := rapid.SampledFrom(d.sorted()).Draw(t, "account"); rapid.IntRange(0, 11).Draw(t, "step") {
			case 0:
				origin[uri]++
				promises = append(promises, promise{d.purge(uri), uri, origin[uri]})
			case 1:
				d.down = rapid.SliceOfN(rapid.SampledFrom([]string{"127.0.0.1:80", "127.0.0.3:80", "127.0.0.4:80"}), 0, 2).Draw(t, "down")
			case 2:
				d.shields = rapid.SampledFrom([]string{"127.0.0.3", "127.0.0.3, 127.0.0.4"}).Draw(t, "shields")
			case 3:
				flights = nil
				d.crash()
			case 4, 5, 6, 7: // a purge takes effect as it is sent, and its answer comes later
				if debt, _ := a.take(d.now); debt != nil && rapid.IntRange(0, 4).Draw(t, "luck") == 0 {
					d.record(a, debt, "refused", 0, d.now)
				} else if debt != nil {
					delete(copies, [2]string{a.ref.Member, debt.URI})
					flights = append(flights, flight{a, debt})
				}
			default:
				if len(flights) > 0 {
					d.record(flights[0].account, flights[0].debt, "", 0, d.now)
					flights = flights[1:]
				}
			}
			d.round()
			version, ok := fetch("front", uri)
			for _, p := range promises {
				if ok && p.uri == uri && d.tickets[p.id].done && version < p.version {
					t.Fatalf("version %d of %s is served after %+v is done", version, uri, p)
				}
			}
		}

		d.down, d.shields = nil, "127.0.0.3, 127.0.0.4"
		d.crash()
		d.payAll()
		if left := len(d.undone) + len(d.entries) + len(d.disk[entryBucket]) + len(d.disk[topology.HoldBucket]); left > 0 {
			t.Fatalf("%d things are left over once all have answered", left)
		}
	})
}

func TestRepeatsMergeAndTooManyDebtsHoldAMemberOut(t *testing.T) {
	d := newDesk(t)
	d.down = []string{"127.0.0.4:80"}
	away := d.accounts[topology.Ref{Pool: "shield", Member: d.down[0]}]
	for range 20 {
		d.purge("/a", "/a")
		d.payAll()
	}
	if len(away.debts) != 1 || len(d.disk[entryBucket]) != 1 {
		t.Fatalf("%d debts and %d records for one URL", len(away.debts), len(d.disk[entryBucket]))
	}

	many := make([]item, topology.MaxDebts)
	for i := range many {
		many[i] = item{Key: fmt.Sprint(i)}
	}
	d.accept("many", map[string][]item{"shield": many}, netip.Addr{}, "", d.now)
	if refusal, ok := errors.AsType[*Refusal](d.admit(map[string][]item{"shield": many[:1]})); !ok || refusal.Flaw != Full {
		t.Errorf("one more for a member with a full queue: %v", refusal)
	}
	for _, a := range d.sorted() {
		for debt, _ := a.take(d.now); debt != nil && a != away; debt, _ = a.take(d.now) {
			d.record(a, debt, "", 0, d.now)
		}
	}
	d.round()
	d.down = nil
	d.crash()
	d.payAll()
	if len(d.entries)+len(d.disk[entryBucket]) > 0 || d.topology.Pools["shield"].Seated(away.ref.Member) || !d.tickets["many"].done {
		t.Fatalf("%d entries are kept, and the pool is %+v", len(d.entries), d.topology.Pools["shield"].Serving)
	}
	d.forgive(d.accounts[away.ref])
	if d.round(); !d.topology.Pools["shield"].Seated(away.ref.Member) {
		t.Error("an emptied member is still held")
	}
}

func TestARemovedMemberOwesForADay(t *testing.T) {
	for away, held := range map[time.Duration]bool{23 * time.Hour: true, 25 * time.Hour: false} {
		d := newDesk(t)
		d.shields = "127.0.0.3"
		d.purge("/a")
		d.payAll()
		d.now = d.now.Add(away)
		d.crash()
		d.shields = "127.0.0.3, {name: renamed, address: 127.0.0.4}"
		d.round()
		if d.topology.Pools["shield"].Seated("renamed") == held {
			t.Errorf("back after %s: held is not %v", away, held)
		}
		if d.payAll(); !d.topology.Pools["shield"].Seated("renamed") {
			t.Errorf("back after %s: it is held though it has paid", away)
		}
	}
}

func TestOneRefusedURLBacksOffAndDelaysNoOther(t *testing.T) {
	d := newDesk(t)
	a, tries := d.accounts[topology.Ref{Pool: "shield", Member: "127.0.0.3:80"}], 0
	d.purge("/refused")
	for end := d.now.Add(time.Minute); d.now.Before(end); d.now = d.now.Add(10 * time.Millisecond) {
		if debt, _ := a.take(d.now); debt != nil {
			d.record(a, debt, "status 500", 0, d.now)
			tries++
		}
	}
	d.purge("/other")
	if debt, _ := a.take(d.now); tries < 30 || tries > 40 || debt == nil || debt.URI != "/other" {
		t.Errorf("%d tries in a minute, and next comes %+v", tries, debt)
	}
}

func TestAgainSendsASecondTime(t *testing.T) {
	d := newDesk(t)
	a := d.accounts[topology.Ref{Pool: "shield", Member: "127.0.0.3:80"}]
	d.purge("/a")
	debt, _ := a.take(d.now)
	d.record(a, debt, "", time.Second, d.now)
	early, due := a.take(d.now)
	if second, _ := a.take(due); early != nil || !a.indebted() || due.Sub(d.now) != time.Second || second != debt {
		t.Fatalf("the second is due at %v", due)
	}
	if d.record(a, debt, "", time.Second, due); a.indebted() {
		t.Error("it owes a third")
	}
}
