package ads

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/genproto/googleapis/rpc/status"

	"ringkeeper/internal/config"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
)

// resources holds resources by name.
type resources = map[string]*snapshot.Resource

// testServer is a Server that can be restarted, with an archive of all that it ever served.
type testServer struct {
	t       *testing.T
	server  *Server
	current *snapshot.Snapshot
	delta   bool
	archive sync.Map // name to snapshot.Revision; timers read it
	// served lets a fakeEnvoy look a resource up by its bytes and not decode it.
	served resources
	// routedToNoMembers is set once a snapshot has had a route to a pool in which no member serves.
	routedToNoMembers bool
}

func newTestServer(t *testing.T) *testServer {
	p := &testServer{t: t, served: resources{}}
	p.restart()
	return p
}

func (p *testServer) restart() {
	p.server = NewServer(func(name string) (snapshot.Revision, bool) {
		stored, _ := p.archive.Load(name)
		r, ok := stored.(snapshot.Revision)
		return r, ok
	}, p, slog.New(slog.DiscardHandler))
}

func (*testServer) Pushed(snapshot.Type)                        {}
func (*testServer) Answered(snapshot.Type, bool, time.Duration) {}

// serve publishes a file's pools and sites, with the given members down.
func (p *testServer) serve(file string, down ...string) {
	p.t.Helper()
	p.server.Publish(p.build(file, down...))
	synctest.Wait()
}

// build makes the snapshot that serve would publish, and archives its clusters.
func (p *testServer) build(file string, down ...string) *snapshot.Snapshot {
	p.t.Helper()
	if !strings.Contains(file, "listeners:") {
		file += "\nlisteners: {edge: 127.0.0.1:8080}"
	}
	cfg, _, err := config.Parse("pools.yaml", []byte("version: 1\n"+file))
	if err != nil {
		p.t.Fatal(err)
	}
	p.current = snapshot.Build(topology.Build(cfg, topology.Assume(down...), nil, time.Time{}), nil)
	for _, r := range p.current.Revisions() {
		p.archive.LoadOrStore(r.Name(), r)
	}
	for _, set := range p.current.For("default") {
		for _, r := range set.All() {
			p.served[string(r.Body.Value)] = r
		}
	}
	view := p.current.For("default")
	for _, table := range view[snapshot.Routes].All() {
		for _, cluster := range table.Needs {
			if view[snapshot.Endpoints].Get(view[snapshot.Clusters].Get(cluster).Needs[0]).Empty {
				p.routedToNoMembers = true
			}
		}
	}
	return p.current
}

// fakeEnvoy does with updates what Envoy does, and fails the test whenever one of
// them would cost a request.
type fakeEnvoy struct {
	*testServer
	id         string
	stream     *pipe
	disconnect context.CancelFunc

	versions, nonces [snapshot.Types]string
	asked            [snapshot.Types][]string
	// subscribed holds the names that this stream has been given, under the delta protocol.
	subscribed [snapshot.Types][]string
	// clustersDue is set while warming keeps back a request for clusters.
	clustersDue bool
	// cutWhileWarming is set from such a reconnection until the proxy is in sync. To end
	// the warming, the server may have to send empty endpoints ahead of the routes.
	cutWhileWarming bool

	active, warming, listeners, routes resources
	endpoints                          resources // by cluster
	neededUntil                        map[string]time.Time

	// reject is the reason to give for each type that is to be rejected.
	reject map[snapshot.Type]string
	// received has a line for each response, such as "clusters a b".
	received []string
}

func (p *testServer) connect(id string) *fakeEnvoy {
	m := &fakeEnvoy{testServer: p, id: id, neededUntil: map[string]time.Time{}, reject: map[snapshot.Type]string{}}
	m.active = resources{}
	m.warming = resources{}
	m.listeners = resources{}
	m.routes = resources{}
	m.endpoints = resources{}
	m.reconnect()
	return m
}

func (m *fakeEnvoy) reconnect() {
	if m.disconnect != nil {
		m.disconnect()
	}
	ctx, cancel := context.WithCancel(m.t.Context())
	m.stream = m.dial(ctx)
	m.disconnect = cancel
	m.cutWhileWarming = m.cutWhileWarming || len(m.warming) > 0
	clear(m.nonces[:])
	clear(m.subscribed[:])
	for kind := range snapshot.Types {
		wildcard := kind == snapshot.Clusters || kind == snapshot.Listeners && m.started()
		if wildcard || m.versions[kind] != "" || len(m.asked[kind]) > 0 {
			m.ask(kind, "")
		}
	}
	synctest.Wait()
}

func (m *fakeEnvoy) started() bool { return m.asked[snapshot.Listeners] != nil }

func (m *fakeEnvoy) ask(kind snapshot.Type, rejection string) {
	if kind == snapshot.Clusters {
		m.clustersDue = len(m.warming) > 0 && m.started() // a starting Envoy keeps none back
		if m.clustersDue {
			return
		}
	}
	req := &discoveryv3.DiscoveryRequest{
		Node: &corev3.Node{Id: m.id, Cluster: "default"}, TypeUrl: kind.URL(),
		VersionInfo: m.versions[kind], ResponseNonce: m.nonces[kind], ResourceNames: m.asked[kind],
	}
	if rejection != "" {
		req.ErrorDetail = &status.Status{Message: rejection}
	}
	if m.delta {
		m.stream.send(m.asDelta(kind, req))
	} else {
		m.stream.send(req)
	}
}

// step handles one response, and reports whether there was one.
func (m *fakeEnvoy) step() bool {
	synctest.Wait()
	if len(m.stream.responses) == 0 {
		return false
	}
	resp := &discoveryv3.DiscoveryResponse{}
	got := resources{}
	if m.delta {
		resp, got = m.fromDelta()
	} else {
		m.stream.receive(resp)
	}
	kind, _ := snapshot.TypeOf(resp.TypeUrl)
	for _, body := range resp.Resources {
		r := m.served[string(body.Value)]
		if r == nil {
			m.t.Fatalf("got %s that were never published", kind)
		}
		got[r.Name] = r
	}
	line := kind.String()
	for _, name := range slices.Sorted(maps.Keys(got)) {
		line += " " + strings.Split(name, "/")[0]
	}
	m.received = append(m.received, line)
	m.nonces[kind] = resp.Nonce
	if m.reject[kind] == "" {
		m.versions[kind] = resp.VersionInfo
		m.apply(kind, got)
	}
	m.ask(kind, m.reject[kind])
	m.requestDependencies()
	synctest.Wait()
	return true
}

// settle handles responses until there are none, and returns them.
func (m *fakeEnvoy) settle() []string {
	for m.step() {
		if len(m.received) > 1000 {
			m.t.Fatalf("the server does not stop sending: %v", m.received[990:])
		}
	}
	received := m.received
	m.received = nil
	return received
}

func (m *fakeEnvoy) apply(kind snapshot.Type, got resources) {
	m.extendNeededUntil()
	switch kind {
	case snapshot.Clusters:
		m.applyClusters(got)
	case snapshot.Endpoints:
		for name, c := range m.warming {
			if got[c.Needs[0]] != nil {
				m.active[name] = c
				delete(m.warming, name)
			}
		}
		for name, c := range m.active {
			if r := got[c.Needs[0]]; r != nil {
				m.endpoints[name] = r
			}
		}
	case snapshot.Listeners:
		m.listeners = got
		maps.DeleteFunc(m.routes, func(name string, _ *snapshot.Resource) bool { return got[name] == nil })
	case snapshot.Routes:
		for name, table := range got {
			if m.listeners[name] != nil {
				m.routes[name] = table
			}
		}
	}
	for _, table := range m.routes {
		for _, cluster := range table.Needs {
			if m.active[cluster] == nil {
				m.t.Fatalf("after %v, a route leads to %q, which is not ready", m.received, cluster)
			}
			if m.endpoints[cluster].Empty && !m.routedToNoMembers && !m.cutWhileWarming {
				m.t.Fatalf("after %v, a route leads to %q, which has no members", m.received, cluster)
			}
		}
	}
	if m.cutWhileWarming && len(m.differences()) == 0 {
		m.cutWhileWarming = false
	}
}

func (m *fakeEnvoy) applyClusters(got resources) {
	for name := range m.active {
		if got[name] == nil {
			if left := time.Until(m.neededUntil[name]); left > 0 {
				m.t.Fatalf("after %v, %q is removed while a request may retry on it for %s", m.received, name, left)
			}
			delete(m.active, name)
			delete(m.endpoints, name)
		}
	}
	clear(m.warming)
	for name, c := range got {
		if !c.Same(m.active[name]) {
			m.warming[name] = c
		}
	}
}

// extendNeededUntil notes how long a request that is routed now may retry on each cluster.
func (m *fakeEnvoy) extendNeededUntil() {
	for _, table := range m.routes {
		for _, cluster := range table.Needs {
			m.neededUntil[cluster] = time.Now().Add(table.Grace)
		}
	}
}

// requestDependencies makes the requests that the last update calls for.
func (m *fakeEnvoy) requestDependencies() {
	want := func(kind snapshot.Type, users ...resources) {
		var names []string
		for _, table := range users {
			for _, r := range table {
				names = append(names, r.Needs...)
			}
		}
		slices.Sort(names)
		if !slices.Equal(names, m.asked[kind]) {
			m.asked[kind] = names
			m.ask(kind, "")
		}
	}
	want(snapshot.Endpoints, m.active, m.warming)
	want(snapshot.Routes, m.listeners)
	if m.clustersDue {
		m.ask(snapshot.Clusters, "")
	}
	if !m.started() && m.versions[snapshot.Clusters] != "" && len(m.warming) == 0 {
		m.asked[snapshot.Listeners] = []string{}
		m.ask(snapshot.Listeners, "")
	}
}

func (m *fakeEnvoy) status() ProxyStatus {
	synctest.Wait()
	for _, status := range m.server.Proxies() {
		if status.ID == m.id {
			return status
		}
	}
	m.t.Fatalf("%s is not listed", m.id)
	return ProxyStatus{}
}

// differences lists the types in which the fakeEnvoy does not hold exactly its view.
func (m *fakeEnvoy) differences() (list []string) {
	held := [snapshot.Types]resources{m.active, m.endpoints, m.listeners, m.routes}
	for kind, want := range m.current.For("default")[:snapshot.Secrets] {
		if got := snapshot.NewSet(slices.Collect(maps.Values(held[kind]))); got.Version() != want.Version() {
			list = append(list, fmt.Sprint(snapshot.Type(kind), slices.Collect(maps.Keys(held[kind]))))
		}
	}
	return list
}

// expect handles all pending responses, and checks that they are the given ones.
func (m *fakeEnvoy) expect(want ...string) {
	m.t.Helper()
	if m.delta { // it has no use for an empty response
		want = slices.DeleteFunc(want, func(line string) bool { return line == "endpoints" })
	}
	if got := m.settle(); !slices.Equal(got, want) {
		m.t.Fatalf("received %q, want %q", got, want)
	}
}
