package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/textproto"
	"slices"
	"strings"
	"sync"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/wire"
	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

// targetRecorder is a member that records each request's host and target. Unlike net/http, it accepts any target.
type targetRecorder struct {
	addr string
	mu   sync.Mutex
	seen map[string][]string // by method
}

func (s *scenario) targetRecorder() *targetRecorder {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.Cleanup(func() { listener.Close() })
	r := &targetRecorder{addr: listener.Addr().String(), seen: map[string][]string{}}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(conn)
		}
	}()
	return r
}

func (r *targetRecorder) serve(conn net.Conn) {
	defer conn.Close()
	reader := textproto.NewReader(bufio.NewReader(conn))
	for {
		line, _ := reader.ReadLine() // the next read fails too
		header, err := reader.ReadMIMEHeader()
		if err != nil {
			return
		}
		method, target, _ := strings.Cut(strings.TrimSuffix(line, " HTTP/1.1"), " ")
		r.mu.Lock()
		r.seen[method] = append(r.seen[method], header.Get("Host")+target)
		r.mu.Unlock()
		fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
	}
}

// take returns and forgets what has been requested with a method.
func (r *targetRecorder) take(method string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := r.seen[method]
	delete(r.seen, method)
	return seen
}

// oddURI returns a path and query with characters that URL libraries escape, decode or refuse.
func (d generator) oddURI() string {
	uri := d.one("/", "/", "//", "///", "/old/")
	for range 1 + d.IntN(5) {
		uri += d.one("a", "B", "/", "//", "/./", "/../", "?", "?v=", "&", "%", "%2f", "%41", "%zz", "%C3%a9", "%20", "é", "É",
			"|", "^", "`", `"`, "<", ">", "{", "}", "{uri}", "[", "]", `\`, "*", "'", "(", "!", ";", ":", "@", "+", "~", "http://")
	}
	return uri
}

// statusOver sends a GET to the proxy with its target unchanged. It returns 0 if the proxy resets the request.
// Only HTTP/2 gets bytes beyond ASCII past the proxy.
func (s *scenario) statusOver(protocol config.Protocol, r lab.Request) int {
	conn := wire.Conn{Transport: wire.TransportFor(&config.Pool{Protocol: protocol}), Address: netip.MustParseAddrPort(s.edge)}
	defer conn.Close()
	req := &http.Request{Method: http.MethodGet, URL: wire.VerbatimURL(r.URI), Host: r.Host, Header: http.Header{}}
	answer, _ := conn.Send(s.ctx, req, lab.Timeout)
	return answer.Status
}

func TestAPurgeSendsTheBytesThatTheProxySent(t *testing.T) {
	s := newScenario(t)
	member := s.targetRecorder()
	hosts := []string{www, "rewrite.example", "key.example"}
	d := generator{testseed.Rand(14)}
	for i, normalize := range []bool{false, true} {
		parts := []part{
			listener("edge", s.edge, fmt.Sprint("normalize_paths: ", normalize)),
			pool("main", entry(member.addr), "purge: true"),
			site(hosts[0], "main"),
			site(hosts[1], "main", "rewrite: {pattern: /old/(.*), to: //new/$1}"),
			site(hosts[2], "main", "key: [path, 'query:v']", "forward: key", "ignore_case: true"),
		}
		if i == 0 {
			s.serve(parts...)
		} else {
			s.edit(parts...)
		}
		compared := 0
		for range 200 {
			r := lab.Request{Host: d.one(hosts...), URI: d.oddURI()}
			if s.statusOver(config.Protocol(d.one(string(config.HTTP1), string(config.HTTP2))), r) != http.StatusOK {
				continue // the proxy refuses it, so no cache has a copy
			}
			body, err := json.Marshal(map[string][]string{"urls": {r.URL()}})
			s.must(err)
			status, answer := s.callAPI(lab.Request{Method: "POST", URI: "/v1/purges?timeout=25s", Body: string(body)})
			fetched, purged := member.take("GET"), member.take("PURGE")
			if status != http.StatusOK || !slices.Contains(purged, fetched[len(fetched)-1]) {
				s.Errorf("%q, normalize_paths %v: the proxy sent %q, and the purge %q (%d %s)",
					r.URL(), normalize, fetched, purged, status, answer.Error)
			}
			compared++
		}
		equal(s, "most URLs reach the member", compared > 100, true)
	}
}
