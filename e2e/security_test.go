package e2e

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringkeeper/internal/lab"
)

func tlsFlags(id, authority *lab.Identity) []string {
	return []string{"--tls-cert", id.CertFile, "--tls-key", id.KeyFile, "--tls-ca", authority.CertFile}
}

// unserved starts an Envoy that must not get its config, and waits for the reason in a log.
func (s *scenario) unserved(group, reason string, flags ...string) {
	s.Helper()
	bootstrap, err := lab.Output(s.ctx, "", xdsBinary, append([]string{"bootstrap", "--xds", s.xds.XDS, "--node", "stranger", "--group", group, "--admin", s.lab.Addr()}, flags...)...)
	s.must(err)
	e, err := s.lab.Envoy(s.ctx, envoyBinary, "stranger", bootstrap, "", "--concurrency", "1", "--component-log-level", "config:debug")
	s.must(err)
	s.until("it is refused with "+reason, func() bool { return strings.Contains(e.Log(), reason) })
	s.equal("proxies", s.status().Proxies.Connected, 1)
	s.end(e.Process)
}

func TestMutualTLS(t *testing.T) {
	s := newScenario(t)
	authority, other, ip := s.authority(), s.authority(), strings.Split(s.xds.XDS, ":")[0]
	server, client := s.issue(authority, ip), s.issue(authority, "ringkeeper://group/default")
	s.xds.Flags, s.xds.BootstrapFlags = tlsFlags(server, authority), append(tlsFlags(client, authority), "--sds-dir", filepath.Join(s.lab.Dir, "sds"))
	m, secret := s.members("m", 2), s.issue(authority, www)
	s.serve(pool("main", m), listener("edge", s.edge),
		listener("secure", s.lab.Addr(), "groups: secure", fmt.Sprintf("tls: {cert: %s, key: %s}", secret.CertFile, secret.KeyFile)))
	m[0].Die()
	s.owners(keys(50))
	s.await("down", m[0]) // so its reports came through

	s.unserved("secure", "this certificate is for the groups", tlsFlags(client, authority)...)
	s.unserved("default", "closed", tlsFlags(s.issue(other, "a"), authority)...)
	s.unserved("default", "CERTIFICATE_VERIFY_FAILED", tlsFlags(client, other)...)
	s.unserved("default", "closed")
	s.contains("the server's log", s.xds.Log(), "a TLS handshake failed")

	// Both sides move to another authority, and Envoy is not restarted.
	renewed, probe := s.issue(other, ip), s.issue(other, "a")
	s.must(renewed.Replace(server))
	s.must(s.issue(other, "a").Replace(client))
	s.must(os.Rename(other.CertFile, authority.CertFile))
	s.until("the server has renewed", func() bool {
		conn, err := tls.Dial("tcp", s.xds.XDS, &tls.Config{RootCAs: other.Roots(), Certificates: []tls.Certificate{probe.Certificate}, NextProtos: []string{"h2"}})
		return err == nil && conn.Close() == nil
	})
	s.kill()
	s.start()
}

func TestAFullDiskStopsOrdersAndNotRouting(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m[:3], checked, "purge: true"))
	room := func(bytes uint64) {
		s.must(unix.Prlimit(s.xds.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	room(0)
	s.contains("drain", s.fails("drain", "main/m1"), "cannot be stored")
	s.contains("purge", s.fails("purge", www+"/"), "cannot be stored")
	s.contains("status", s.run("status"), "cannot be saved")
	s.edit(pool("main", m, checked, "purge: true"))
	s.sicken(m[1])
	s.servedBy(s.owners(keys(100)), m[0], m[2], m[3])

	room(unix.RLIM_INFINITY)
	s.until("it has caught up", func() bool { return !strings.Contains(s.run("status"), "cannot be saved") })
}

func TestDamagedStateStopsNoRouting(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.members("m", 2)))
	s.moves("a restart on damaged state", nil, func() {
		s.kill()
		s.must(os.WriteFile(filepath.Join(s.xds.State, "state.db"), []byte(strings.Repeat("junk", 10000)), 0o600))
		s.start()
	})
	s.contains("status", s.run("status"), "state.db.damaged-")
	s.contains("log", s.xds.Log(), "state.db.damaged-")
}
