package e2e

import (
	"context"
	"crypto/tls"
	"encoding/json"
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

// fetch sends a request to the default listener with net/http. The caller closes the body.
func (s *scenario) fetch(transport *http.Transport, scheme string, r lab.Request) *http.Response {
	s.Helper()
	if transport.DialContext == nil {
		transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, s.edge)
		}
	}
	request, err := http.NewRequestWithContext(s.ctx, r.Method, scheme+"://"+r.Host+r.URI, strings.NewReader(r.Body))
	s.must(err)
	response, err := transport.RoundTrip(request)
	s.must(err)
	return response
}

func (s *scenario) body(response *http.Response) string {
	s.Helper()
	body, err := io.ReadAll(response.Body)
	s.must(err)
	return string(body)
}

func (s *scenario) authority() *lab.Identity {
	s.Helper()
	authority, err := s.lab.Authority()
	s.must(err)
	return authority
}

func (s *scenario) issue(authority *lab.Identity, names ...string) *lab.Identity {
	s.Helper()
	id, err := authority.Issue(names...)
	s.must(err)
	return id
}

func TestListenerCertificates(t *testing.T) {
	s := newScenario(t)
	authority := s.authority()
	first, second := s.issue(authority, www), s.issue(authority, "*.other.example")
	key := s.read(second.KeyFile)
	s.serve(pool("main", s.member("m")), site("*", "main"), listener("edge", s.edge,
		fmt.Sprintf("tls: [{cert: %s, key: %s}, {cert: ../%s, key: %s}]", first.CertFile, first.KeyFile,
			filepath.Base(second.CertFile), second.KeyFile)))
	client := func() *http.Transport {
		return &http.Transport{TLSClientConfig: &tls.Config{RootCAs: authority.Roots()}, ForceAttemptHTTP2: true}
	}
	serves := func(transport *http.Transport, id *lab.Identity) bool {
		response := s.fetch(transport, "https", lab.Request{Host: "a.other.example", URI: "/"})
		defer response.Body.Close()
		equal(s, "protocol", response.Proto, "HTTP/2.0")
		equal(s, "body", s.body(response), "m\n")
		return response.TLS.PeerCertificates[0].Equal(id.Leaf)
	}
	kept := client()
	equal(s, "the certificate for the name", serves(kept, second), true)

	var snapshot json.RawMessage
	s.must(s.xds.Get(s.ctx, "/v1/snapshot", &snapshot))
	rendered, err := lab.Output(s.ctx, "", xdsBinary, "render", s.xds.File)
	s.must(err)
	for _, text := range []string{string(snapshot), rendered} {
		s.contains("secrets", text, "[redacted]")
		equal(s, "a key is shown", strings.Contains(text+s.xds.Log(), strings.Split(key, "\n")[2]), false)
	}

	s.must(os.Rename(s.issue(authority, "*.other.example").CertFile, second.CertFile))
	s.contains("status --wait after half a renewal", s.runFailing("status", "--wait"), "is not the key of")

	renewed := s.issue(authority, "*.other.example")
	s.must(s.xds.Save("a bad edit must not hold up a renewal"))
	s.settle()
	equal(s, "the edit is refused", s.status().File.Refused, lab.Hash("a bad edit must not hold up a renewal"))
	s.must(renewed.Replace(second))
	s.until("the renewal is live", func() bool { return serves(client(), renewed) })
	s.settle()
	equal(s, "the old connection lives on", serves(kept, second), true)

	s.must(os.Rename(s.issue(authority, "*.other.example").CertFile, second.CertFile))
	s.kill()
	s.start()
	equal(s, "after a mismatch and a restart, the old pair stays", serves(client(), renewed), true)
}

func TestTLSAndHTTP2ToMembers(t *testing.T) {
	s := newScenario(t)
	authority := s.authority()
	m := s.members("m", 3)
	for i, id := range []*lab.Identity{
		s.issue(authority, "*.origin.example"), s.issue(authority, "wrong.example"),
		s.issue(s.authority(), "a.origin.example"),
	} {
		s.must(m[i].Secure(id))
		m[i].Handle(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto, " ", r.TLS.ServerName) })
	}
	secure := fmt.Sprintf("tls: {sni: a.origin.example, ca: %s}", authority.CertFile)
	s.serve(pool("main", m, secure, noExclusion))
	s.servedBy(s.owners(keys(50)), m[0])
	equal(s, "as the member saw it", s.send(get("/")).Body, "HTTP/1.1 a.origin.example")

	s.edit(pool("main", m, secure, "protocol: http2", checked))
	s.await("down", m[1:]...)
	s.await("up", m[0])
	s.contains("reason", s.verdict("main", m[1]).Reason, "wrong.example")
	equal(s, "as the member saw it", s.send(get("/")).Body, "HTTP/2.0 a.origin.example")

	plain := s.member("plain")
	plain.Handle(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto) })
	s.edit(pool("main", plain, "protocol: http2", checked))
	s.await("up", plain)
	equal(s, "without TLS", s.send(get("/")).Body, "HTTP/2.0")
}

func TestAccessLog(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	path := filepath.Join(s.lab.Dir, "access.log")
	s.must(s.xds.Save(s.file(pool("main", m), listener("edge", s.edge, "access_log: "+path, "trusted_hops: 1"),
		site(www, "main", "rewrite: {pattern: '.*', to: /new}"))))
	s.start()
	flags := []string{"--concurrency", "1", "--file-flush-interval-msec", "10"}
	_, err := s.xds.Envoy(s.ctx, envoyBinary, "envoy", "default", flags...)
	s.must(err)
	key, next := s.ownedBy(m[0])
	m[0].Die()
	s.send(get(key.URI, "X-Forwarded-For: 127.9.9.9"))
	var line map[string]any
	s.until("the line is written", func() bool {
		text, _ := os.ReadFile(path) // not there at once
		return json.Unmarshal(text, &line) == nil
	})
	for field, want := range map[string]any{
		"pool": "main", "member": next[0], "tries": 2.0, "status": 200.0, "client": "127.9.9.9", "uri": "/new",
		"original": www + key.URI,
	} {
		equal(s, field, line[field], want)
	}
}

func TestCustomHTTPFilters(t *testing.T) {
	s := newScenario(t)
	s.expectsNACK = true
	main := pool("main", s.member("m"))
	limit := func(tokens string) part {
		return listener("edge", s.edge, `filters: [{name: limit, typed_config: {
      "@type": type.googleapis.com/envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit, stat_prefix: limit,
      token_bucket: {`+tokens+`: 2, fill_interval: 3600s},
      filter_enabled: &all {default_value: {numerator: 100}}, filter_enforced: *all}}]`)
	}
	s.serve(main, limit("max_tokens"))
	equal(s, "first status", s.send(get("/")).Status, http.StatusOK)

	s.must(s.xds.Save(s.file(main,
		listener("edge", s.edge, `filters: {name: odd, typed_config: {"@type": type.googleapis.com/no.such.Filter}}`))))
	s.until("the rejection shows", func() bool {
		return strings.Contains(s.proxyStatus(s.envoy).Error, "no.such.Filter")
	})
	equal(s, "statuses under the old listener", []int{s.send(get("/")).Status, s.send(get("/")).Status},
		[]int{200, 429})
	equal(s, "status with the content type of gRPC", s.send(get("/", grpcContentType)).Status, http.StatusTooManyRequests)
}

func TestUploadsAndWebSocketsPass(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	s.serve(pool("main", m), site(www, "main", "ignore_case: true", "range: {full: true}"))
	upload := lab.Request{Method: "POST", Host: www, URI: "/", Body: strings.Repeat("0123456789", 2<<20)}
	equal(s, "the upload is whole", s.echo(upload).Body == upload.Body, true)

	response := s.fetch(cleartextHTTP2(), "http", upload)
	defer response.Body.Close()
	equal(s, "protocol", response.Proto, "HTTP/2.0")
	equal(s, "status over HTTP/2", response.StatusCode, http.StatusOK)

	m.Handle(func(w http.ResponseWriter, _ *http.Request) {
		if conn, buffered, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n")
			_, _ = io.CopyN(conn, buffered, 4)
		}
	})
	conn, err := net.Dial("tcp", s.edge)
	s.must(err)
	defer conn.Close()
	_, err = conn.Write(append(get("/", "Upgrade: websocket", "Connection: Upgrade").Bytes(), "ping"...))
	s.must(err)
	heard, err := io.ReadAll(conn)
	s.must(err)
	s.contains("the tunnel", string(heard), "\r\n\r\nping")
}
