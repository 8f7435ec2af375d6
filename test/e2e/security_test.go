package e2e

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringkeeper/test/lab"
)

func tlsFlags(id, authority *lab.Identity) []string {
	return []string{"--tls-cert", id.CertFile, "--tls-key", id.KeyFile, "--tls-ca", authority.CertFile}
}

// startRefusedProxy starts an Envoy that must not get its config, and waits for the cause in the status.
func (s *scenario) startRefusedProxy(cause, fix string, flags ...string) *lab.Envoy {
	s.Helper()
	e := s.launchProxy("outsider", append(flags, "--xds", s.xds.XDS, "--admin", s.lab.Addr())...)
	s.until("it is refused with "+cause, func() bool { return strings.Contains(fmt.Sprint(s.status().Refused), cause) })
	line := regexp.MustCompile(`(?m)^  127\.\S+ .*` + regexp.QuoteMeta(cause) + ".*").FindString(s.output("status"))
	s.contains("its line in xds status", line, fix)
	equal(s, "proxies", s.status().Proxies.Connected, 1)
	return e
}

func TestTheDocumentedCommandsConnectWithMutualTLS(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	ours := s.authority()
	theirs := s.authority()
	server := s.issue(ours, strings.Split(s.xds.XDS, ":")[0])
	client := s.issue(theirs, "ringkeeper://group/edge")
	for name, path := range map[string]string{
		"xds.crt": server.CertFile, "xds.key": server.KeyFile, "xds-ca.crt": ours.CertFile,
		"edge.crt": client.CertFile, "edge.key": client.KeyFile, "proxies-ca.crt": theirs.CertFile,
	} {
		s.must(os.Rename(path, filepath.Join(s.lab.Dir, name)))
	}
	_, err := s.lab.WriteFile("pools.yaml", s.file(pool("main", m), listener("edge", s.edge, "groups: edge")))
	s.must(err)

	_, block, _ := strings.Cut(s.read("../../docs/guides/security.md"), "## Mutual TLS\n\n```sh\n")
	block, _, _ = strings.Cut(block, "\n```")
	// Only addresses and directories that the machine shares are changed.
	block = strings.NewReplacer("ADDRESS:18000", s.xds.XDS, "/etc/envoy", s.lab.Dir).Replace(block)
	commands := strings.Split(block, "\n")
	if len(commands) != 3 {
		s.Fatalf("want the commands serve, bootstrap and envoy; the page has %q", commands)
	}
	shell := func(command, program string, flags ...string) *lab.Process {
		name, args, _ := strings.Cut(command, " ")
		p, err := s.lab.Start(name, "sh", append([]string{"-c", `exec "$0" ` + args + ` "$@"`, program}, flags...)...)
		s.must(err)
		return p
	}
	s.xds.Process = shell(commands[0], xdsBinary, "--api", s.xds.API, "--state", s.xds.State)
	bootstrap := shell(commands[1], xdsBinary, "--admin", s.lab.Addr())
	s.ended = append(s.ended, bootstrap)
	equal(s, "exit code of bootstrap", bootstrap.ExitCode(), 0)
	envoy := shell(commands[2], envoyBinary, "--disable-hot-restart", "--concurrency", "1")

	s.must(envoy.Until(s.ctx, func() error {
		status, err := s.xds.Status(s.ctx)
		if err == nil && status.Proxies.Synced != 1 {
			err = fmt.Errorf("no proxy is synced: %+v", status)
		}
		return err
	}))
	s.must(lab.Accepting(s.ctx, s.edge))
	s.servedBy(s.owners(keys(10)), m)
}

func TestMutualTLS(t *testing.T) {
	s := newScenario(t)
	authority := s.authority()
	other := s.authority()
	ip := strings.Split(s.xds.XDS, ":")[0]
	server, client := s.issue(authority, ip), s.issue(authority, "ringkeeper://group/default")
	s.xds.Flags = tlsFlags(server, authority)
	s.xds.BootstrapFlags = append(tlsFlags(client, authority), "--sds-dir", filepath.Join(s.lab.Dir, "sds"))
	m := s.members("m", 2)
	secret := s.issue(authority, www)
	s.serve(pool("main", m), listener("edge", s.edge),
		listener("secure", s.lab.Addr(), "groups: secure",
			fmt.Sprintf("tls: {cert: %s, key: %s}", secret.CertFile, secret.KeyFile)))
	m[0].Die()
	s.owners(keys(50))
	s.await("down", m[0]) // so its reports came through

	expired, err := authority.IssueUntil(time.Now().Add(-time.Minute), "a")
	s.must(err)
	refused := s.startRefusedProxy(`claims the group "secure"`, "change --group",
		append(tlsFlags(client, authority), "--group", "secure")...)
	s.until("it counts as a problem", func() bool {
		return strings.Contains(fmt.Sprint(s.status().Problems), "claims the group")
	})
	s.killProcess(refused.Process)
	s.killProcess(s.startRefusedProxy("unknown authority", "add its authority",
		tlsFlags(s.issue(other, "a"), authority)...).Process)
	s.killProcess(s.startRefusedProxy("expired at", "renew it", tlsFlags(expired, authority)...).Process)
	s.killProcess(s.startRefusedProxy("does not accept the server's certificate", "is signed by",
		tlsFlags(client, other)...).Process)
	s.killProcess(s.startRefusedProxy("without TLS", "--tls-cert").Process)
	admitted := s.launchProxy("admitted",
		append(tlsFlags(client, authority), "--xds", s.xds.XDS, "--admin", s.lab.Addr())...)
	s.until("a proxy that connects has cleared the list", func() bool { return len(s.status().Refused) == 0 })
	s.killProcess(admitted.Process)
	s.until("it has gone", func() bool { return s.status().Proxies.Connected == 1 })
	otherName, err := s.lab.Relay(s.xds.XDS) // an address that the server's certificate does not name
	s.must(err)
	refused = s.launchProxy("outsider",
		append(tlsFlags(client, authority), "--xds", otherName.Addr, "--admin", s.lab.Addr())...)
	s.until("a wrong name is listed", func() bool {
		return strings.Contains(fmt.Sprint(s.status().Refused), "names the host")
	})
	s.killProcess(refused.Process)
	s.contains("the server's log", s.xds.Log(), "a TLS handshake failed")

	// Both sides move to another authority, and Envoy is not restarted.
	renewed, probe := s.issue(other, ip), s.issue(other, "a")
	s.must(renewed.Replace(server))
	s.must(s.issue(other, "a").Replace(client))
	s.must(os.Rename(other.CertFile, authority.CertFile))
	s.until("the server has renewed", func() bool {
		conn, err := tls.Dial("tcp", s.xds.XDS, &tls.Config{
			RootCAs:      other.Roots(),
			Certificates: []tls.Certificate{probe.Certificate},
			NextProtos:   []string{"h2"},
		})
		return err == nil && conn.Close() == nil
	})
	s.kill()
	s.start()
}

func TestAFullDiskStopsCommandsButNotRouting(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m[:3], checked, "purge: true"))
	limitFileSize := func(bytes uint64) {
		s.must(unix.Prlimit(s.xds.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	limitFileSize(0)
	s.contains("drain", s.runFailing("drain", "main/m1"), "cannot be stored")
	s.contains("purge", s.runFailing("purge", www+"/"), "cannot be stored")
	s.contains("status", s.run("status"), "cannot be saved")
	s.edit(pool("main", m, checked, "purge: true"))
	s.await("up", m[3])
	s.failChecks(m[1])
	s.servedBy(s.owners(keys(100)), m[0], m[2], m[3])

	limitFileSize(unix.RLIM_INFINITY)
	s.until("it has caught up", func() bool { return !strings.Contains(s.run("status"), "cannot be saved") })
}

func TestDamagedStateStopsNoRouting(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.members("m", 2)))
	s.checkMoves("a restart on damaged state", nil, func() {
		s.kill()
		s.must(os.WriteFile(filepath.Join(s.xds.State, "state.db"), []byte(strings.Repeat("junk", 10000)), 0o600))
		s.start()
	})
	s.contains("status", s.run("status"), "state.db.damaged-")
	s.contains("log", s.xds.Log(), "state.db.damaged-")
}
