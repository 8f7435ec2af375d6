package control

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/discovery/dns"
	"ringkeeper/internal/health"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// harness is a loop on fake time, with a file, members and DNS that the test sets.
// Members go by the last number of their address.
type harness struct {
	*testing.T
	*Loop
	store *store.Store
	saves chan struct{}
	stop  func()
	// newLoop is New, unless the loop is a replica's.
	newLoop func(Options) (*Loop, error)

	mu       sync.Mutex // guards the rest
	text     string
	dead     map[int]bool
	zone     []int
	probes   map[int]int
	latency  time.Duration // of each probe
	inFlight int
	logged   strings.Builder
}

func onFakeTime(t *testing.T, test func(*harness)) {
	synctest.Test(t, func(t *testing.T) { test(newHarness(t)) })
}

func newHarness(t *testing.T) *harness {
	db, err := store.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	w := &harness{T: t, store: db, saves: make(chan struct{}, 1), stop: func() {}, dead: map[int]bool{}, probes: map[int]int{}}
	w.newLoop = New
	t.Cleanup(func() {
		w.stop()
		db.Close()
	})
	return w
}

func (w *harness) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *harness) Write(line []byte) (n int, err error) {
	w.locked(func() { n, err = w.logged.Write(line) })
	return n, err
}

func (*harness) Probed(health.Target, health.Result, []string) {}
func (*harness) Resolved(discovery.Update)                     {}

func (*harness) Read(Outcome, time.Duration)                    {}
func (*harness) Changed(string, *topology.Pool, *topology.Pool) {}

func ip(n int) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, byte(n)}) }

func (w *harness) probe(_ context.Context, t health.Target) health.Result {
	var latency time.Duration
	w.locked(func() { latency = w.latency })
	time.Sleep(latency)
	r, n := health.Result{Target: t.ID, At: time.Now(), Status: 200}, int(t.ID.Address.Addr().As4()[3])
	w.locked(func() {
		w.probes[n]++
		if w.dead[n] {
			r.Status, r.Failure = 0, "connection refused"
		}
	})
	return r
}

func (w *harness) lookup(_ context.Context, q discovery.Query) discovery.Update {
	a := discovery.Update{Query: q, At: time.Now(), TTLs: map[discovery.Address]time.Duration{}}
	w.locked(func() {
		for _, n := range w.zone {
			a.TTLs[discovery.Address{IP: ip(n)}] = 10 * time.Second
		}
	})
	if len(a.TTLs) == 0 {
		a.Failure = "no such name"
		a.Answers = []discovery.Answer{{}}
	}
	return a
}

func (w *harness) load() (load map[string]int) {
	w.locked(func() { load = map[string]int{"p": w.inFlight} })
	return load
}

func (w *harness) watch(ctx context.Context, out chan<- config.Reading) {
	for {
		var r config.Reading
		w.locked(func() { r.Data = []byte(w.text) })
		select {
		case out <- r:
		case <-ctx.Done():
			return
		}
		select {
		case <-w.saves:
		case <-ctx.Done():
			return
		}
	}
}

// write saves a file whose site uses the first of these pools.
func (w *harness) write(pools string) {
	first, _, _ := strings.Cut(pools, ":")
	w.locked(func() {
		w.text = fmt.Sprintf("{version: 1, listeners: {edge: 127.0.0.1:8080}, sites: {www: {hosts: '*', pool: %s}}, pools: {%s}}", first, pools)
	})
}

func (w *harness) start(pools string) {
	w.write(pools)
	w.restart()
}

func (w *harness) edit(pools string) {
	w.write(pools)
	w.saves <- struct{}{}
	w.pass(100 * time.Millisecond)
}

func (w *harness) restart() {
	w.stop()
	loop, err := w.newLoop(Options{
		Path: "pools.yaml", Watch: w.watch, Probe: w.probe, Load: w.load,
		Discovery: discovery.Providers{discovery.DNS: dns.Provider{Lookup: w.lookup}, discovery.Kubernetes: byTheTest{}},
		Store:     w.store, Publish: func(*snapshot.Snapshot) {}, Observer: w, Log: slog.New(slog.NewTextHandler(w, nil)),
	})
	w.must(err)
	ctx, cancel := context.WithCancel(w.Context())
	done := make(chan error, 1)
	go func() { done <- loop.Run(ctx) }()
	w.Loop, w.stop = loop, sync.OnceFunc(func() { cancel(); w.must(<-done) })
	w.pass(100 * time.Millisecond)
}

func (w *harness) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *harness) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *harness) kill(n int, dead bool)        { w.locked(func() { w.dead[n] = dead }) }
func (w *harness) resolveTo(ns ...int)          { w.locked(func() { w.zone = ns }) }
func (w *harness) probed(n int) (sum int)       { w.locked(func() { sum = w.probes[n] }); return sum }
func (w *harness) pool(p string) *topology.Pool { return w.State().Topology.Pools[p] }

func (w *harness) report(pool string, n, tries int) {
	for range tries {
		w.Report(Suspect{pool, netip.AddrPortFrom(ip(n), 80)})
	}
	w.pass(time.Millisecond)
}

// has checks a pool's members, written as "1 up, 2 down".
func (w *harness) has(pool, want string) {
	w.Helper()
	var got []string
	for _, m := range w.pool(pool).Members {
		got = append(got, strings.TrimSuffix(strings.TrimPrefix(m.ShownAddress(), "127.0.0."), ":80")+" "+string(m.State))
	}
	slices.Sort(got)
	if strings.Join(got, ", ") != want {
		w.Fatalf("pool %s has %q, want %q", pool, got, want)
	}
}
