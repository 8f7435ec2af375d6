package health

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
)

// answering starts a member that reads one request and hands over the connection.
func answering(t *testing.T, answer func(net.Conn, *http.Request)) netip.AddrPort {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		if req, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
			answer(conn, req)
		}
	}()
	return l.Addr().(*net.TCPAddr).AddrPort()
}

func says(text string) func(net.Conn, *http.Request) {
	return func(conn net.Conn, _ *http.Request) { _, _ = io.WriteString(conn, text) }
}

func stallsAfter(text string) func(net.Conn, *http.Request) {
	return func(conn net.Conn, req *http.Request) {
		says(text)(conn, req)
		_, _ = io.Copy(io.Discard, conn)
	}
}

func TestProbeOutcomes(t *testing.T) {
	t.Setenv("HTTP_PROXY", "http://127.0.0.1:1")
	for name, c := range map[string]struct {
		check  string
		answer func(net.Conn, *http.Request)
		want   string
	}{
		"redirect":    {"", says("HTTP/1.1 302 Found\r\nLocation: http://127.0.0.1:1/\r\n\r\n"), ""},
		"early hints": {"", says("HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n"), ""},
		"status":      {"", says("HTTP/1.1 503 Busy\r\n\r\n"), "unexpected status 503"},
		"expected":    {"expect: 503", says("HTTP/1.1 503 Busy\r\n\r\n"), ""},
		"endless":     {"", stallsAfter("HTTP/1.1 200 OK\r\n\r\n" + strings.Repeat("x", maxBody)), ""},
		"hang":        {"timeout: 300ms", stallsAfter(""), "timeout: no response within 300ms"},
		"stall": {"timeout: 1s", stallsAfter("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nx"),
			"timeout: body not complete within 1s"},
		"cut":      {"", says("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nx"), "connection closed before the response was complete"},
		"not HTTP": {"", says("SSH-2.0\r\n"), `bad response: malformed HTTP response "SSH-2.0"`},
	} {
		target := targetsAt(poolWith(t, "checks: {"+c.check+"}"), answering(t, c.answer))[0]
		if got := Probe(t.Context(), target).Failure; got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestProbeSendsTheRequestAsWritten(t *testing.T) {
	for _, path := range []string{"/a%2fb/../c?x=%zz&y", "//double?q"} {
		got := make(chan *http.Request, 1)
		address := answering(t, func(_ net.Conn, req *http.Request) { got <- req })
		checks := `checks: {method: HEAD, path: "` + path + `", host: www.example.com, headers: {x-a: "50%"}}`
		Probe(t.Context(), targetsAt(poolWith(t, checks), address)[0])
		req := <-got
		if req.Method != http.MethodHead || req.RequestURI != path || req.Host != "www.example.com" ||
			req.Header.Get("X-A") != "50%" || !req.Close {
			t.Errorf("for %s the member got %+v", path, req)
		}
	}
}
