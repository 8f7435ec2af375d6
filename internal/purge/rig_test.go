package purge_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ringkeeper/internal/config"
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/wire/wiretest"
)

// caches has the address of each member that a rig serves.
var caches = map[string]string{"a": "127.0.0.1:80", "b": "127.0.0.2:80", "c": "127.0.0.3:80"}

// members returns a pool's list of the named caches.
func members(names ...string) string {
	var entries []string
	for _, name := range names {
		entries = append(entries, fmt.Sprintf("{name: %s, address: %s}", name, caches[name]))
	}
	return "members: [" + strings.Join(entries, ", ") + "]"
}

// onePool returns a file whose site uses the pool main.
func onePool(purgeSetting string, names ...string) string {
	return fmt.Sprintf(`
pools: {main: {%s, purge: %s}}
sites: {www: {hosts: www.test, pool: main}}`, members(names...), purgeSetting)
}

// tiers returns a file in which some caches are in front of the shield c.
func tiers(front ...string) string {
	return fmt.Sprintf(`
pools:
  front: {%s, purge: {after: shield}}
  shield: {%s, purge: true}
sites:
  edge: {hosts: www.test, listeners: edge, pool: front}
  inner: {hosts: www.test, listeners: inner, pool: shield}`, members(front...), members("c"))
}

// disk is a store.KV in memory, which the test can fill up.
type disk struct {
	mu   sync.Mutex // guards the rest
	rows map[diskKey][]byte
	full bool
}

type diskKey struct{ bucket, key string }

func (d *disk) List(bucket string) (map[string][]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	values := map[string][]byte{}
	for k, value := range d.rows {
		if k.bucket == bucket {
			values[k.key] = value
		}
	}
	return values, nil
}

func (d *disk) Apply(changes ...store.Change) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.full && len(changes) > 0 {
		return errors.New("no space left on device")
	}
	for _, c := range changes {
		if c.Value == nil {
			delete(d.rows, diskKey{c.Bucket, c.Key})
		} else {
			d.rows[diskKey{c.Bucket, c.Key}] = c.Value
		}
	}
	return nil
}

func (d *disk) setFull(full bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.full = full
}

// rig is a running Service on fake time. The test plays the caches, the control loop and the proxies.
type rig struct {
	*testing.T
	*purge.Service
	network wiretest.Network
	disk    *disk
	stop    func()

	mu     sync.Mutex // guards the rest
	config *config.Config
	down   []string
	drains map[topology.Ref]topology.Drain
	// outdated is set if the caches do not note when they take a copy.
	outdated bool
	top      *topology.Topology
	locator  *placement.Locator
	// lagging is set while some proxy acknowledges nothing.
	lagging      bool
	laggingUntil time.Time
	handlers     map[string]http.HandlerFunc
	// requests has "MEMBER URI" for each request that has arrived.
	requests []string
	// results counts the calls to Options.Sent, and finished has those to Options.Finished.
	results  map[bool]int
	finished []purge.Status
}

func onFakeTime(t *testing.T, file string, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(newRig(t, file)) })
}

func newRig(t *testing.T, file string) *rig {
	r := &rig{
		T: t, disk: &disk{rows: map[diskKey][]byte{}},
		handlers: map[string]http.HandlerFunc{}, results: map[bool]int{},
	}
	for name, address := range caches {
		r.network.Serve(t, address, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			r.mu.Lock()
			r.requests = append(r.requests, name+" "+req.RequestURI)
			handler := r.handlers[name]
			r.mu.Unlock()
			if handler != nil {
				handler(w, req)
			}
		}))
	}
	r.edit(file)
	r.start()
	t.Cleanup(func() { r.stop() })
	return r
}

func (r *rig) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *rig) start() {
	service, err := purge.New(purge.Options{
		Store:  r.disk,
		Dialer: &r.network,
		Served: func() (top *topology.Topology, locator *placement.Locator) {
			r.locked(func() { top, locator = r.top, r.locator })
			return top, locator
		},
		Apply: func(context.Context, []store.Change) error {
			r.locked(r.rebuildLocked)
			return nil
		},
		Unacked: func(purge.Fence) (who string) {
			r.locked(func() { who = map[bool]string{true: "proxy edge-1"}[r.lagging || time.Now().Before(r.laggingUntil)] })
			return who
		},
		Sent:     func(_ string, ok bool) { r.locked(func() { r.results[ok]++ }) },
		Finished: func(s purge.Status) { r.locked(func() { r.finished = append(r.finished, s) }) },
		Log:      slog.New(slog.DiscardHandler),
	})
	r.must(err)
	ctx, cancel := context.WithCancel(r.Context())
	var running sync.WaitGroup
	running.Go(func() { service.Run(ctx) })
	r.Service = service
	r.stop = func() {
		cancel()
		running.Wait()
	}
	synctest.Wait()
}

// crash starts the service again, without letting it save anything more.
func (r *rig) crash() {
	r.disk.setFull(true)
	r.stop()
	r.disk.setFull(false)
	r.start()
}

func (r *rig) rebuildLocked() {
	facts := topology.Assume(r.down...)
	facts.Holds, _ = store.LoadSome[topology.Ref, topology.Hold](r.disk, topology.HoldBucket, topology.IsHoldKey)
	facts.Pauses, _ = store.LoadSome[handoff.PauseKey, handoff.Pause](r.disk, topology.HoldBucket, handoff.IsPauseKey)
	facts.OutdatedHandoff = func(*config.Pool, health.Location) bool { return r.outdated }
	facts.Drains, facts.History = r.drains, handoff.History{}
	if r.top != nil {
		for _, pool := range r.top.Pools {
			if pool.Handoff != nil {
				maps.Copy(facts.History, pool.Handoff.History)
			}
		}
	}
	r.top = topology.Build(r.config, facts, r.top, time.Now())
	r.locator = placement.NewLocator(r.top)
}

func (r *rig) edit(file string) {
	r.Helper()
	r.load(file)
	r.pass(time.Second)
}

func (r *rig) load(file string) {
	r.Helper()
	const header = "version: 1\nlisteners: {edge: 127.0.0.1:8080, inner: 127.0.0.1:8081}\n"
	cfg, _, err := config.Parse("pools.yaml", []byte(header+file))
	r.must(err)
	r.locked(func() {
		r.config = cfg
		r.rebuildLocked()
	})
}

// setDown makes these members, and no others, fail their checks. Each then answers purges with 503.
func (r *rig) setDown(names ...string) {
	r.locked(func() {
		r.down = nil
		clear(r.handlers)
		for _, name := range names {
			r.down = append(r.down, caches[name])
			r.handlers[name] = answer(http.StatusServiceUnavailable)
		}
		r.rebuildLocked()
	})
	r.pass(time.Second)
}

// setDrained has these members of the pool main, and no others, drained.
func (r *rig) setDrained(names ...string) {
	r.locked(func() {
		r.drains = map[topology.Ref]topology.Drain{}
		for _, name := range names {
			r.drains[topology.Ref{Pool: "main", Member: name}] = topology.Drain{}
		}
		r.rebuildLocked()
	})
}

func (r *rig) pool(name string) (pool *topology.Pool) {
	r.locked(func() { pool = r.top.Pools[name] })
	return pool
}

// handle sets how a member answers. With nil, it answers 200 at once.
func (r *rig) handle(name string, handler http.HandlerFunc) {
	r.locked(func() { r.handlers[name] = handler })
}

func answer(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func answerAfter(delay time.Duration) http.HandlerFunc {
	return func(_ http.ResponseWriter, req *http.Request) {
		// A fake timer that is already due runs on its caller's goroutine, and two at once crash Go's race detector.
		if delay == 0 {
			return
		}
		select {
		case <-time.After(delay):
		case <-req.Context().Done():
		}
	}
}

func neverAnswer(_ http.ResponseWriter, req *http.Request) { <-req.Context().Done() }

// refuseBad answers 400 for the paths that begin with /bad.
func refuseBad(w http.ResponseWriter, req *http.Request) {
	if strings.HasPrefix(req.URL.Path, "/bad") {
		w.WriteHeader(http.StatusBadRequest)
	}
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func urls(uris ...string) (req purge.Request) {
	for _, uri := range uris {
		req.URLs = append(req.URLs, "www.test"+uri)
	}
	return req
}

// purge submits some URIs of the site, and returns the ID once all is done that takes no time.
func (r *rig) purge(uris ...string) string {
	r.Helper()
	id, err := r.Submit(r.Context(), urls(uris...), netip.Addr{})
	r.must(err)
	synctest.Wait()
	return id
}

func (r *rig) status(id string) purge.Status {
	r.Helper()
	now, cancel := context.WithCancel(r.Context())
	cancel()
	status, err := r.Await(now, id)
	r.must(err)
	return status
}

// describe returns a text such as "pending: a done, b pending".
func describe(s purge.Status) string {
	outcome := "pending"
	switch {
	case s.Cancelled:
		outcome = "cancelled"
	case s.Failed:
		outcome = "failed"
	case s.Done:
		outcome = "done"
	}
	var states []string
	for _, m := range s.Members {
		states = append(states, fmt.Sprint(m.Member, " ", m.State))
	}
	return outcome + ": " + strings.Join(states, ", ")
}

func (r *rig) wantStatus(id, want string) {
	r.Helper()
	if status := r.status(id); describe(status) != want {
		r.Fatalf("the purge is %q, want %q: %+v", describe(status), want, status)
	}
}

// wantReason checks what a purge's status says of a member.
func (r *rig) wantReason(id, member, want string) {
	r.Helper()
	all := r.status(id).Members
	says := func(m purge.MemberStatus) bool { return m.Member == member && strings.Contains(m.Error, want) }
	if !slices.ContainsFunc(all, says) {
		r.Errorf("want %q of %s in %+v", want, member, all)
	}
}

// takeRequests returns, sorted, the requests that have arrived since the last call.
func (r *rig) takeRequests() (requests []string) {
	r.locked(func() { requests, r.requests = r.requests, nil })
	slices.Sort(requests)
	return requests
}

func (r *rig) wantRequests(want ...string) {
	r.Helper()
	r.equal("requests", r.takeRequests(), want)
}

// wantHeld checks which members the served topology holds out.
func (r *rig) wantHeld(want ...string) {
	r.Helper()
	var held []string
	r.locked(func() {
		for pool := range maps.Values(r.top.Pools) {
			for _, m := range pool.Members {
				if m.Held {
					held = append(held, m.Name)
				}
			}
		}
	})
	slices.Sort(held)
	r.equal("held members", held, want)
}

func (r *rig) wantRefusal(err error, kind purge.RefusalKind, text string) {
	r.Helper()
	refusal, refused := errors.AsType[*purge.Refusal](err)
	if !refused || refusal.Kind != kind || !strings.Contains(refusal.Message, text) {
		r.Errorf("got %#v, want a refusal of kind %d with %q", err, kind, text)
	}
}

func (r *rig) equal(what string, got, want any) {
	r.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		r.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}
