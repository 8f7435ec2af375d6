package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// detections counts the times that Envoy found a member failing, whether or not it ejected it.
const detections = `^cluster\.main\.outlier_detection\.ejections_detected_consecutive_5xx$`

// checkNoEjection calls fail until outlier detection flags a member. Nobody may be ejected,
// and no key may move.
func (s *scenario) checkNoEjection(what string, fail func()) {
	s.Helper()
	before := s.stats(detections).Sum()
	s.until(what+" has failed often enough", func() bool {
		fail()
		return s.stats(detections).Sum() > before
	})
	equal(s, what+": ejections", s.stats(ejections).Sum(), 0)
	s.sameOwners(what+": Envoy against where", s.owners(keys(100)), s.predicted(keys(100)))
}

// enableOriginLog has xds keep an origin log, and returns a function that reads it.
func (s *scenario) enableOriginLog() func() string {
	path := filepath.Join(s.lab.Dir, "origin.log")
	s.xds.Flags = append(s.xds.Flags, "--origin-log", path)
	return func() string {
		text, err := os.ReadFile(path)
		s.must(err)
		return string(text)
	}
}

func TestACookieThatVarnishRefusesMovesNoKey(t *testing.T) {
	s := newScenario(t)
	contents := []any{}
	for _, name := range []string{"a", "b", "c"} {
		addr := s.lab.Addr()
		_, err := s.lab.Varnish(s.ctx, name, addr, fmt.Sprintf(`vcl 4.1; backend default none;
			sub vcl_recv { return (synth(200)); }
			sub vcl_synth { set resp.http.%s = server.identity; }`, lab.MemberHeader))
		s.must(err)
		contents = append(contents, entry(fmt.Sprintf("{name: %s, address: %s}", name, addr)))
	}
	s.serve(pool("main", contents...))
	s.checkNoEjection("a 33 KB cookie", func() { s.send(get("/", "Cookie: a="+strings.Repeat("x", 33_000))) })
}

func TestAURLThatFailsEverywhereMovesNoKey(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		m := s.members("m", 3)
		cut := make(chan struct{})
		for _, member := range m {
			member.Handle(func(w http.ResponseWriter, r *http.Request) {
				switch r.URL.Path {
				case "/hang":
					<-r.Context().Done()
					panic(http.ErrAbortHandler)
				case "/cut":
					fmt.Fprint(w, "half")
					_ = http.NewResponseController(w).Flush()
					select {
					case <-cut:
					case <-r.Context().Done():
					}
					panic(http.ErrAbortHandler)
				case "/reset":
					panic(http.ErrAbortHandler)
				}
			})
		}
		s.serve(pool("main", m, "timeouts: {receive: 3s}"))
		for _, uri := range []string{"/reset", "/hang"} {
			s.checkNoEjection(uri, func() {
				ended := make(chan struct{})
				for range 6 {
					go func() {
						_, _ = lab.Send(s.ctx, s.edge, get(uri)) // it is meant to fail
						ended <- struct{}{}
					}()
				}
				for range 6 {
					<-ended
				}
			})
		}
		// The headers of each response count as a success and reset Envoy's count of
		// consecutive failures. So all the headers must arrive before any body is cut.
		s.checkNoEjection("/cut", func() {
			var bodies []io.ReadCloser
			for range 6 {
				response := s.fetch(&http.Transport{}, "http", get("/cut"))
				defer response.Body.Close()
				bodies = append(bodies, response.Body)
			}
			for range bodies {
				cut <- struct{}{}
			}
			for _, body := range bodies {
				_, err := io.ReadAll(body)
				equal(s, "reading a body that is cut", err, io.ErrUnexpectedEOF)
			}
		})

		// The runtime layer is renewed for as long as xds is there.
		s.until("the layer has been renewed past its TTL", func() bool {
			equal(s, "the proxy ejects on its own", s.ejectsLocally(), false)
			return s.stats(`^runtime\.update_success$`).Sum() > 4
		})

		s.run("drain", "main/"+m[1].Name)
		s.run("drain", "main/"+m[2].Name)
		s.checkNoEjection("/reset on the last member", func() { s.send(get("/reset")) })
	})
}

func TestDrainingOneOfTwoAfterFailedRequestsCostsNothing(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m))
	key, _ := s.ownedBy(m[0])
	key.Header = []string{"X-Fatal: yes"}
	m[0].Handle(func(_ http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Fatal") != "" {
			panic(http.ErrAbortHandler)
		}
	})
	s.checkNoEjection("a request that one member resets", func() { s.send(key) })
	s.run("drain", "main/"+m[1].Name)
	s.servedBy(s.owners(keys(100)), m[0])
}

func TestWebSocketsThatEndAreNoFailures(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	originLog := s.enableOriginLog()
	s.serve(pool("main", m))
	key, _ := s.ownedBy(m[0])
	key.Header = []string{"Upgrade: websocket", "Connection: Upgrade"}
	m[0].Handle(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			panic(http.ErrAbortHandler)
		}
		if r.Header.Get("Upgrade") == "" {
			return
		}
		if conn, buffered, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n")
			_, _ = buffered.ReadByte()
		}
	})
	s.checkNoEjection("WebSockets", func() {
		var sockets []net.Conn
		for range 4 {
			conn, err := net.Dial("tcp", s.edge)
			s.must(err)
			defer conn.Close()
			_, err = conn.Write(key.Bytes())
			s.must(err)
			_, err = conn.Read(make([]byte, 1))
			s.must(err)
			sockets = append(sockets, conn)
		}
		for _, conn := range sockets {
			fmt.Fprint(conn, "x")
			_, err := io.ReadAll(conn)
			s.must(err)
		}
	})

	// Reports arrive in order, so once this failure is logged, any for the WebSockets would be too.
	s.send(withMethod("POST", get(key.URI)))
	s.until("the real failure is logged", func() bool { return strings.Contains(originLog(), "failed_try") })
	equal(s, "failed tries", strings.Count(originLog(), "failed_try"), 1)
}

func TestADrainedMembersFailuresDoNotExcludeIt(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	originLog := s.enableOriginLog()
	s.serve(pool("main", m, "timeouts: {receive: 0}"))
	key, _ := s.ownedBy(m[0])
	m[0].Set(lab.Hang)
	var answers []func() lab.Response
	for range 4 {
		answers = append(answers, s.sendAsync(key))
	}
	s.until("the member holds the requests", func() bool { return m[0].Held() == 4 })
	s.run("drain", "main/"+m[0].Name)
	m[0].Die()
	for _, answer := range answers {
		equal(s, "status", answer().Status, http.StatusOK)
	}
	s.until("the failures are reported", func() bool { return strings.Count(originLog(), "failed_try") == 4 })

	// Once this later exclusion is in force, one for the drained member would be too.
	m[1].Die()
	s.owners(keys(50))
	s.await("down", m[1])
	m[0].Set(lab.Healthy)
	s.must(m[0].Revive())
	s.run("undrain", "main/"+m[0].Name)
	equal(s, "state", s.verdict("main", m[0]).State, "up")
}
