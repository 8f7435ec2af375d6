package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

func stateIsShared(f *fleet) {
	m := []*lab.Member{f.member(""), f.member(""), f.member(""), f.member("")}
	zone := f.dns(aRecords("a.test", m[:2]...)...)
	f.on(f.b).dns() // the others cannot resolve it
	f.on(f.c).dns()
	name := entry(fmt.Sprintf("a.test:%d", m[0].Port()))
	f.pin().serve(pool("main", name, m[3], recovering))
	f.await("up", m[0], m[1]) // the others' failures may have come first

	f.checkMoves("a new address", m[2:3], func() {
		f.must(zone.Set(aRecords("a.test", m[:3]...)...))
		f.await("up", m...)
	})
	m[0].Die()
	f.ownersAt(f.edges[0], keys(100)) // only a hears of it
	f.await("down", m[0])
	f.contains("reason", f.on(f.c).verdict("main", m[0]).Reason, "excluded")
	f.must(m[0].Revive())
	f.await("up", m[0])

	modified := func() int { return f.stats(`^cluster_manager\.cluster_modified$`).Sum() }
	before := modified()
	f.run("reset")
	f.until("a reset on c reaches b's Envoy", func() bool { return modified() > before })
	f.settle()

	// The replicas get the edit at different times, and one restarts.
	joiner := f.member("joiner")
	text := f.file(pool("main", name, m[3], joiner, recovering, "ramp: 1h"))
	for _, replica := range f.replicas {
		f.must(replica.Save(text))
		f.must(replica.WaitLoaded(f.ctx, text))
	}
	f.kill()
	f.start()
	f.await("ramping", joiner)
	f.until("they agree on the start of the ramp", func() bool {
		return f.on(f.a).verdict("main", joiner).Since.Equal(f.on(f.c).verdict("main", joiner).Since)
	})
}

func busyCountsRequestsOnAllReplicas(f *fleet) {
	origin, release := f.member("origin"), make(chan struct{})
	defer close(release)
	origin.Handle(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			<-release
		}
	})
	f.pin().serve(pool("main", origin, "busy: {clients: 127.0.0.1, requests: 3}", "timeouts: {receive: 0}"))
	for _, edge := range f.edges {
		for range 2 {
			go lab.Send(f.ctx, edge, get("/slow")) //nolint:errcheck // it only has to be in flight
		}
	}
	for _, edge := range f.edges {
		f.edge = edge
		f.until("the pool is busy", func() bool {
			return f.send(get("/", `If-None-Match: "a"`)).Status == http.StatusNotModified
		})
	}
}

func differentFiles(f *fleet) {
	m := f.members("m", 3)
	f.pin().serve(pool("main", m, checked))
	f.run("drain", "main/m3")
	f.await("drained", m[2])
	old, text := f.status().File.Hash, f.file(pool("main", m[:2], checked))
	f.must(f.a.Apply(f.ctx, text))
	f.on(f.c).until("c has the reports of a and b", func() bool {
		replicas := f.status().Replicas
		return replicas[0].Hash == lab.Hash(text) && replicas[1].Hash == old && strings.Contains(f.output("status"), "envoy-two on b")
	})

	which := fmt.Sprintf("a has %.12s", lab.Hash(text))
	f.contains("status", f.run("status"), which)
	metrics, err := lab.Send(f.ctx, f.c.API, lab.Request{Host: f.c.API, URI: "/metrics"})
	f.must(err)
	f.contains("metrics", metrics.Body, "ringkeeper_replica_files_differ 1")
	f.contains("metrics", metrics.Body, fmt.Sprintf(`ringkeeper_replica_file_info{hash=%q,replica="b"} 1`, old))
	f.contains("--wait", f.on(f.a).runFailing("status", "--wait", "--timeout", "300ms"),
		`replica "b" serves another file`)
	equal(f, "a member that only some have dropped", f.on(f.b).verdict("main", m[2]).State, "drained")

	f.must(f.b.Save(text))
	f.must(f.c.Save(text))
	f.contains("--wait", f.on(f.c).run("status", "--wait"), "live on 2 of 2 proxies") // neither is connected to c
	f.on(f.a).run("status", "--wait")
}

func TestTheDashboardShowsTheReplicas(t *testing.T) {
	s := newScenario(t)
	etcd, err := s.lab.Etcd(s.ctx, 1, nil)
	s.must(err)
	replicas, err := s.lab.Replicas(xdsBinary, etcd, "a", "<b>")
	s.must(err)
	text := s.file(pool("main", s.member("m")))
	s.must(replicas.Serve(s.ctx, text))
	s.xds = replicas[0]
	b := s.browse()
	b.shows("#replicas", "<b>")
	s.must(replicas[1].Save(text + "#\n"))
	b.shows("body", fmt.Sprintf("<b> has %.12s", lab.Hash(text+"#\n")))
	b.checkLayout("replicas", 1400, 900, "light")
	s.killProcess(etcd.Nodes[0])
	b.shows("body", "Replica a is alone")
}

// startRefusedServer starts a server that must exit, and returns its log.
func (s *scenario) startRefusedServer(server *lab.Server) string {
	s.Helper()
	err := server.Start(s.ctx)
	s.ended = append(s.ended, server.Process)
	if err == nil {
		s.until("it exits", func() bool { return !server.Running() })
	}
	equal(s, "exit code", server.ExitCode(), 1)
	return server.Log()
}

func refusedReplicas(f *fleet) {
	m := f.members("m", 2)
	text := f.file(pool("main", m))
	f.must(f.replicas[:1].Serve(f.ctx, text))
	f.run("drain", "main/m1")

	f.b.Flags = f.a.Flags
	f.must(f.b.Save(text))
	f.contains("a second of one name", f.startRefusedServer(f.b), `a replica named "a" is running already`)

	f.b.Flags = append(slices.Clip(f.a.Flags), "--etcd-prefix", "/ringkeeper2")
	f.must(f.replicas[1:2].Serve(f.ctx, text))
	equal(f, "a member in another installation", f.on(f.b).verdict("main", m[0]).State, "up")

	_, err := f.etcd.Client.Put(f.ctx, "/ringkeeper/meta/format", "99")
	f.must(err)
	f.must(f.c.Save(text))
	f.contains("a newer format", f.startRefusedServer(f.c), "run the newer xds")
}

func TestEtcdWithCertificatesAndALogin(t *testing.T) {
	s := newScenario(t)
	authority := s.authority()
	etcd, err := s.lab.Etcd(s.ctx, 1, authority)
	s.must(err)
	try := func(_ any, err error) {
		s.Helper()
		s.must(err)
	}
	for _, name := range []string{"root", "xds"} {
		try(etcd.Client.UserAdd(s.ctx, name, "secret-"+name))
		try(etcd.Client.RoleAdd(s.ctx, name))
		try(etcd.Client.UserGrantRole(s.ctx, name, name))
	}
	const readWrite = 2
	try(etcd.Client.RoleGrantPermission(s.ctx, "xds", "/ringkeeper/", "/ringkeeper0", readWrite))
	try(etcd.Client.AuthEnable(s.ctx))

	client := s.issue(authority, "xds")
	password, err := s.lab.WriteFile("password", "wrong\n")
	s.must(err)
	trusted, err := s.lab.WriteFile("ca", s.read(s.authority().CertFile))
	s.must(err)
	s.xds.Flags = []string{
		"--etcd", "https://" + etcd.SecureAddr, "--replica", "a",
		"--etcd-user", "xds", "--etcd-password-file", password,
		"--etcd-cert", client.CertFile, "--etcd-key", client.KeyFile, "--etcd-ca", trusted,
	}
	s.must(s.xds.Save(s.file(pool("main", s.members("m", 2), "purge: true"))))
	s.start()
	s.until("it blames the certificate", func() bool { return strings.Contains(s.run("status"), "unknown authority") })
	s.must(lab.Save(trusted, s.read(authority.CertFile)))
	s.until("it blames the login", func() bool { return strings.Contains(s.run("status"), "check --etcd-user") })
	s.must(lab.Save(password, "secret-xds\n"))
	s.until("it has joined", func() bool { return !s.status().Alone })
	s.run("drain", "main/m1")
	s.run("purge", www+"/a")
	equal(s, "the password is logged", strings.Contains(s.xds.Log(), "secret-"), false)
}
