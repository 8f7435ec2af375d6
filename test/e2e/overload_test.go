package e2e

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"ringkeeper/test/lab"
)

// open connects to an address and sends some text. The connection ends with the test.
func (s *scenario) open(addr, text string) net.Conn {
	s.Helper()
	conn, err := net.Dial("tcp", addr)
	s.must(err)
	s.Cleanup(func() { conn.Close() })
	s.must(conn.SetDeadline(time.Now().Add(lab.Timeout)))
	if text != "" {
		_, err = io.WriteString(conn, text)
		s.must(err)
	}
	return conn
}

// untilClosed returns all that arrives before Envoy closes or resets a connection.
func (s *scenario) untilClosed(what string, conn net.Conn) string {
	s.Helper()
	text, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.Fatalf("%s is still open", what)
	}
	return string(text)
}

// exchange sends text on an open connection, and returns the response with its body read.
func (s *scenario) exchange(conn net.Conn, text string) lab.Response {
	s.Helper()
	_, err := io.WriteString(conn, text)
	s.must(err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	s.must(err)
	defer response.Body.Close()
	return lab.Response{Status: response.StatusCode, Header: response.Header, Body: s.body(response)}
}

const plainGet = "GET / HTTP/1.1\r\nHost: " + www + "\r\n\r\n"

func (s *scenario) tlsSetting() string {
	id := s.issue(s.authority(), www)
	return fmt.Sprintf("tls: [{cert: %s, key: %s}]", id.CertFile, id.KeyFile)
}

func TestListenerTimeoutsEndOnlyClientsThatStall(t *testing.T) {
	s := newScenario(t)
	secure, idle := s.lab.Addr(), s.lab.Addr()
	s.serve(pool("main", s.member("m")),
		listener("edge", s.edge, "timeouts: {headers: 2s}"),
		listener("secure", secure, "timeouts: {headers: 2s}", s.tlsSetting()),
		listener("idle", idle, "timeouts: {idle: 2s}"))
	const post = "POST / HTTP/1.1\r\nHost: " + www + "\r\n" + lab.EchoHeader + ": 1\r\nContent-Length: 4\r\n\r\nha"
	uploads := []net.Conn{s.open(s.edge, post), s.open(idle, post)}
	kept := s.open(s.edge, "")
	equal(s, "first status", s.exchange(kept, plainGet).Status, http.StatusOK)

	halfSent := s.open(s.edge, "GET / HTTP/1.1\r\nHost: ")
	stalled := map[string]net.Conn{
		"a handshake that never began": s.open(secure, ""),
		"half a handshake":             s.open(secure, "\x16\x03\x01\x02\x00\x01"),
		"a silent connection":          s.open(idle, ""),
		"an idle connection":           s.open(idle, plainGet),
	}
	s.contains("the answer to half a request", s.untilClosed("half a request", halfSent), " 408 ")
	for what, conn := range stalled {
		s.untilClosed(what, conn)
	}

	equal(s, "status after a pause between requests", s.exchange(kept, plainGet).Status, http.StatusOK)
	for _, upload := range uploads {
		s.contains("a slow upload", s.exchange(upload, "lf").Body, `"Body":"half"`)
	}
}

func TestListenerMaxConnectionsCountsUnfinishedHandshakes(t *testing.T) {
	s := newScenario(t)
	secure := s.lab.Addr()
	s.serve(pool("main", s.member("m")),
		listener("edge", s.edge, "max_connections: 3"),
		listener("secure", secure, "max_connections: 3", "stat_prefix: secure", "timeouts: {headers: 0}",
			s.tlsSetting()))
	for prefix, addr := range map[string]string{"edge": s.edge, "secure": secure} {
		active := func() int { return s.stats(`^connection_limit\.` + prefix + `\.active_connections$`).Sum() }
		connect := func() net.Conn {
			if addr == secure {
				return tls.Client(s.open(addr, ""), &tls.Config{InsecureSkipVerify: true})
			}
			return s.open(addr, "")
		}
		established := connect()
		equal(s, "first status", s.exchange(established, plainGet).Status, http.StatusOK)
		silent := []net.Conn{s.open(addr, ""), s.open(addr, "")}
		s.until("the listener is full", func() bool { return active() == 3 })
		s.untilClosed("a fourth connection", s.open(addr, ""))
		equal(s, "status while full", s.exchange(established, plainGet).Status, http.StatusOK)

		silent[0].Close()
		s.until("there is room", func() bool { return active() == 2 })
		equal(s, "status of a new client", s.exchange(connect(), plainGet).Status, http.StatusOK)
	}
}

func TestListenerFloodLeavesDescriptorsForEstablishedClients(t *testing.T) {
	const files, limit, flood = 300, 300 / 3, 400
	s := newScenario(t)
	secure := s.lab.Addr()
	m := s.members("m", 2)
	listeners := []part{listener("edge", s.edge), listener("secure", secure, "timeouts: {headers: 0}", s.tlsSetting())}
	s.must(s.xds.Save(s.file(append(listeners, pool("main", m[0]))...)))
	s.start()
	admin := s.lab.Addr()
	const script = `ulimit -n "$1" && "$2" bootstrap --node envoy --xds "$3" --admin "$4" > envoy.yaml &&
		exec "$5" -c envoy.yaml --concurrency 1 --disable-hot-restart --log-level warn`
	process, err := s.lab.Start("envoy", "sh", "-c", script,
		"sh", fmt.Sprint(files), xdsBinary, s.xds.XDS, admin, envoyBinary)
	s.must(err)
	s.envoy = &lab.Envoy{Process: process, Admin: admin}
	s.must(lab.Accepting(s.ctx, s.edge))
	s.must(lab.Accepting(s.ctx, secure))

	established := s.open(s.edge, "")
	equal(s, "first member", s.exchange(established, plainGet).Member(), m[0].Name)
	for range flood / 2 {
		s.open(s.edge, "")
		s.open(secure, "")
	}
	s.until("the excess is refused, and the admin interface says so", func() bool {
		return s.stats(`^listener\.127.*\.downstream_global_cx_overflow$`).Sum() > flood-limit
	})

	// Reaching xds again, and a new member, takes new descriptors.
	s.kill()
	s.start()
	s.edit(append(listeners, pool("main", m[1]))...)
	s.until("the established client reaches the new member", func() bool {
		response := s.exchange(established, plainGet)
		equal(s, "status", response.Status, http.StatusOK)
		return response.Member() == m[1].Name
	})
}

func TestAProxyOutOfHeapRefusesRequestsAndStaysManageable(t *testing.T) {
	s := newScenario(t)
	s.xds.BootstrapFlags = []string{"--max-heap-mib", "1"}
	m := s.members("m", 2)
	s.serve(pool("main", m[0]))
	s.until("requests are refused", func() bool { return s.send(get("/")).Status == http.StatusServiceUnavailable })
	equal(s, "status with the content type of gRPC", s.send(get("/", grpcContentType)).Status, http.StatusServiceUnavailable)
	equal(s, "the admin interface shows it", s.stats(`http_downstream_filter_check\.scale_percent$`).Sum(), 100)
	s.edit(pool("main", m))
}

func TestAProxyOnTheReleasedBootstrapServes(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.must(s.xds.Save(s.file(pool("main", m),
		listener("edge", s.edge, "max_connections: 100", "timeouts: {headers: 2s}"))))
	s.start()
	admin := s.lab.Addr()
	socket := func(addr string) string {
		ip, port, _ := strings.Cut(addr, ":")
		return fmt.Sprintf("%q, port_value: %s", ip, port)
	}
	addresses := strings.NewReplacer(socket("127.0.0.1:9901"), socket(admin), socket("127.0.0.1:18000"),
		socket(s.xds.XDS))
	bootstrap := addresses.Replace(s.read("testdata/bootstrap-7962a91.yaml"))
	_, err := s.lab.Envoy(s.ctx, envoyBinary, "envoy-1", bootstrap, admin)
	s.must(err)
	s.servedBy(s.owners(keys(50)), m...)
	s.contains("the answer to half a request", s.untilClosed("half a request", s.open(s.edge, "GET / HT")), " 408 ")
}

func TestListenerDrainsOnlyWithAWarning(t *testing.T) {
	s := newScenario(t)
	main := pool("main", s.member("m"))
	s.serve(main, listener("before", s.edge))
	for _, edit := range []struct {
		settings []string
		drains   bool
	}{
		{nil, false},
		{[]string{"groups: default"}, false},
		{[]string{"access_log: stdout"}, true},
		{[]string{"access_log: stdout", "max_connections: 10"}, true},
	} {
		renamed := listener("after", s.edge, edit.settings...)
		path, err := s.lab.WriteFile("next.yaml", s.file(main, renamed))
		s.must(err)
		warned := strings.Contains(s.output("plan", path), "listener after: proxies drain")
		before := s.stats(`^listener_manager\.listener_modified$`).Sum()
		s.edit(main, renamed)
		replaced := s.stats(`^listener_manager\.listener_modified$`).Sum() > before
		equal(s, fmt.Sprint("warned and replaced, for ", edit.settings), []bool{warned, replaced},
			[]bool{edit.drains, edit.drains})
	}
	s.until("the log has warned twice", func() bool {
		return strings.Count(s.xds.Log(), "listener after: proxies drain") == 2
	})
}
