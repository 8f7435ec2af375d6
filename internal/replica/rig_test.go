package replica_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/config"
	"ringkeeper/internal/control"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica"
	"ringkeeper/internal/replica/etcdtest"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
	"ringkeeper/internal/wire/wiretest"
)

// cache is a member. It passes its checks and carries out purges, unless the test says otherwise.
type cache struct {
	name, address string
	sick, refuses atomic.Bool
	purged        atomic.Int32
}

func (c *cache) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	if c.refuses.Load() {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	c.purged.Add(1)
}

// setBroken has a cache fail both its checks and its purges, or neither.
func (c *cache) setBroken(broken bool) {
	c.sick.Store(broken)
	c.refuses.Store(broken)
}

func listed(caches ...*cache) string {
	var entries []string
	for _, c := range caches {
		entries = append(entries, fmt.Sprintf("{name: %s, address: %s}", c.name, c.address))
	}
	return "checks: {path: /, interval: 1s, fall: 1, rise: 1}, members: [" + strings.Join(entries, ", ") + "]"
}

func onePool(caches ...*cache) string {
	return "pools: {main: {purge: true, " + listed(caches...) + "}}\nsites: {www: {hosts: www.test, pool: main}}"
}

// rig is three servers, their caches and an etcd, all on fake time. No server runs at first.
type rig struct {
	*testing.T
	etcd    *etcdtest.Etcd
	network wiretest.Network
	m       []*cache
	a, b, c *server
}

func onFakeTime(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, etcd: etcdtest.New()}
		for i := range 4 {
			c := &cache{name: fmt.Sprint("m", i), address: fmt.Sprintf("127.0.0.%d:80", i+1)}
			r.network.Serve(t, c.address, c)
			r.m = append(r.m, c)
		}
		r.a, r.b, r.c = r.newServer("a"), r.newServer("b"), r.newServer("c")
		test(r)
	})
}

// serve starts servers on a file, one after another, so that the first leads.
func (r *rig) serve(file string, servers ...*server) {
	for _, s := range servers {
		s.file = file
		s.start()
	}
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// settle lets enough time pass for a lease to expire, and for probes and retries to follow.
func (r *rig) settle() { r.pass(12 * time.Second) }

// wantMember checks how servers describe a member, as "STATE: REASON".
func (r *rig) wantMember(c *cache, want string, servers ...*server) {
	r.Helper()
	for _, s := range servers {
		described := "absent"
		for _, pool := range s.loop.State().Topology.Pools {
			for _, m := range pool.Members {
				if m.Name == c.name {
					described = fmt.Sprintf("%s: %s", m.State, m.Reason)
				}
			}
		}
		r.contains(c.name+" on "+s.name, described, want)
	}
}

func (r *rig) contains(what string, got any, want string) {
	r.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		r.Errorf("%s: want %q in %q", what, want, fmt.Sprint(got))
	}
}

func (r *rig) equal(what string, got, want any) {
	r.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		r.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// server is a control loop and its purges, with no proxies.
type server struct {
	rig  *rig
	node *etcdtest.Node
	db   *store.Store
	// name, prefix and file take effect at the next start. With no prefix, it is a single server.
	name, prefix, file string

	// These are replaced at each start. Replica is nil on a single server.
	*replica.Replica
	loop   *control.Loop
	purges purgeService
	edits  chan string
	// stop returns the error with which the replica ended by itself, if it did.
	stop func() error

	// cutOffFrom is a cache that this server alone cannot reach, or nil.
	cutOffFrom atomic.Pointer[cache]
	// lagging is set while one of its proxies acknowledges nothing.
	lagging  atomic.Bool
	inFlight atomic.Int32
}

type purgeService interface {
	Submit(context.Context, purge.Request, netip.Addr) (string, error)
	Await(context.Context, string) (purge.Status, error)
	Forgive(context.Context, []topology.Ref) error
}

func (r *rig) newServer(name string) *server {
	db, err := store.Open(r.TempDir())
	r.must(err)
	s := &server{rig: r, node: r.etcd.NewNode(r.T), db: db, name: name, prefix: "/test", stop: func() error { return nil }}
	r.Cleanup(func() {
		r.must(s.stop())
		db.Close()
	})
	return s
}

func (s *server) start() {
	s.edits = make(chan string, 1)
	s.edits <- s.file
	log := slog.New(slog.NewTextHandler(s.rig.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})).With("server", s.name)
	options := control.Options{
		Path: "pools.yaml", Watch: s.watch, Probe: s.probe, Load: s.load, Store: s.db,
		Publish: func(*snapshot.Snapshot) {}, Observer: unobserved{}, Log: log,
	}
	assemble := s.assembleReplica
	if s.prefix == "" {
		assemble = s.assembleSingle
	}
	runPurges := assemble(options)

	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 2)
	go func() { ended <- s.loop.Run(ctx) }()
	go func() { ended <- runPurges(ctx) }()
	var once sync.Once
	s.stop = func() (err error) {
		cancel()
		once.Do(func() { err = errors.Join(<-ended, <-ended) })
		return err
	}
	s.rig.pass(2 * time.Second)
}

func (s *server) assembleSingle(options control.Options) func(context.Context) error {
	loop, err := control.New(options)
	s.rig.must(err)
	s.loop, s.Replica = loop, nil
	s.rig.must(replica.Detach(s.db))
	service, err := purge.New(s.purgeOptions(options.Log))
	s.rig.must(err)
	s.purges = service
	return func(ctx context.Context) error {
		service.Run(ctx)
		return nil
	}
}

func (s *server) assembleReplica(options control.Options) func(context.Context) error {
	s.Replica = replica.New(replica.Options{
		Name: s.name, NewClient: s.node.NewClient, Prefix: s.prefix, Local: s.db, Load: s.load, Log: options.Log,
		Dial:    func() clientv3.Config { return clientv3.Config{Endpoints: []string{"127.0.0.1:2379"}} },
		Fleet:   ads.NewServer(persist.Archive(s.db), observe.NewMetrics(), options.Log),
		Traffic: traffic.New(traffic.Options{}),
	})
	loop, err := control.NewReplica(options, s.Replica)
	s.rig.must(err)
	s.loop, s.purges = loop.Loop, s.Replica
	s.Attach(loop, s.purgeOptions(options.Log))
	return s.Run
}

func (s *server) purgeOptions(log *slog.Logger) purge.Options {
	return purge.Options{
		Store: s.db, Dialer: s, Apply: s.loop.Receive, Log: log,
		Served: func() (*topology.Topology, *placement.Locator) {
			if state := s.loop.State(); state.Ready() {
				return state.Topology, state.Locator
			}
			return nil, nil
		},
		Unacked:  func(purge.Fence) string { return map[bool]string{true: "a proxy"}[s.lagging.Load()] },
		Sent:     func(string, bool) {},
		Finished: func(purge.Status) {},
	}
}

// crash stops a server without letting it tell etcd.
func (s *server) crash() {
	s.node.Stop()
	s.rig.must(s.stop())
	s.node.Start()
}

func (s *server) edit(file string) {
	s.file = file
	s.edits <- file
	s.rig.pass(2 * time.Second)
}

func (s *server) watch(ctx context.Context, readings chan<- config.Reading) {
	const header = "version: 1\nlisteners: {edge: 127.0.0.1:8080, inner: 127.0.0.1:8081}\n"
	for ctx.Err() == nil {
		select {
		case file := <-s.edits:
			select {
			case readings <- config.Reading{Data: []byte(header + file)}:
			case <-ctx.Done():
			}
		case <-ctx.Done():
		}
	}
}

func (s *server) reaches(address string) bool {
	c := s.cutOffFrom.Load()
	return c == nil || c.address != address
}

func (s *server) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if !s.reaches(address) {
		return nil, errors.New("no route to host")
	}
	return s.rig.network.DialContext(ctx, network, address)
}

func (s *server) probe(_ context.Context, t health.Target) health.Result {
	for _, c := range s.rig.m {
		if c.address == t.ID.Address.String() && !c.sick.Load() && s.reaches(c.address) {
			return health.Result{Target: t.ID, At: time.Now(), Status: http.StatusOK}
		}
	}
	return health.Result{Target: t.ID, At: time.Now(), Failure: "connection refused"}
}

func (s *server) load() map[string]int { return map[string]int{"main": int(s.inFlight.Load())} }

func (s *server) drain(c *cache) error {
	_, err := s.loop.Drain(s.rig.Context(), "main", c.name)
	s.rig.pass(time.Second)
	return err
}

func (s *server) undrain(c *cache) error {
	_, err := s.loop.Undrain(s.rig.Context(), "main", c.name)
	s.rig.pass(time.Second)
	return err
}

func (s *server) submit(uri string) (string, error) {
	return s.purges.Submit(s.rig.Context(), purge.Request{URLs: []string{"www.test" + uri}}, netip.Addr{})
}

// purge returns the ID of a purge that has had time to be done.
func (s *server) purge(uri string) string {
	s.rig.Helper()
	id, err := s.submit(uri)
	s.rig.must(err)
	s.rig.pass(3 * time.Second)
	return id
}

// wantPurge checks a purge's status, given as in "done: m0 done, m1 owed".
func (s *server) wantPurge(id, want string) {
	s.rig.Helper()
	ctx, cancel := context.WithTimeout(s.rig.Context(), time.Millisecond)
	defer cancel()
	status, err := s.purges.Await(ctx, id)
	s.rig.must(err)
	var states []string
	for _, m := range status.Members {
		states = append(states, fmt.Sprint(m.Member, " ", m.State))
	}
	outcome := map[bool]string{true: "done: ", false: "not done: "}[status.Done]
	s.rig.equal("the purge on "+s.name, outcome+strings.Join(states, ", "), want)
}

func (s *server) emptied(c *cache) {
	s.rig.Helper()
	s.rig.must(s.purges.Forgive(s.rig.Context(), []topology.Ref{{Pool: "main", Member: c.name}}))
	s.rig.pass(2 * time.Second)
}

// replicas returns the names of the replicas that a server sees, with a star after the leader's.
func (s *server) replicas() string {
	var names []string
	for _, peer := range s.Overview().Replicas {
		names = append(names, peer.Name+map[bool]string{true: "*"}[peer.Leader])
	}
	return strings.Join(names, " ")
}

type unobserved struct{}

func (unobserved) Probed(health.Target, health.Result, []string)  {}
func (unobserved) Resolved(discovery.Update)                      {}
func (unobserved) Read(control.Outcome, time.Duration)            {}
func (unobserved) Changed(string, *topology.Pool, *topology.Pool) {}
