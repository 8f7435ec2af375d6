package server

import (
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"testing"

	"ringkeeper/internal/ads"
	"ringkeeper/test/lab"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestOnlyClientsThatCouldBeProxiesAreListedAsRefused(t *testing.T) {
	l := must(lab.New())
	defer l.Close()
	authority := must(l.Authority())
	id := must(authority.Issue("xds"))
	log := slog.New(slog.DiscardHandler)
	config := must(TLSFiles{id.CertFile, id.KeyFile, authority.CertFile}.mutual(log))
	listener := must(net.Listen("tcp", l.Addr()))
	defer listener.Close()

	anonymous := func(protocols ...string) func(net.Conn) {
		return func(conn net.Conn) {
			config := &tls.Config{ServerName: "xds", RootCAs: authority.Roots(), NextProtos: protocols}
			_ = tls.Client(conn, config).Handshake()
		}
	}
	for name, c := range map[string]struct {
		client func(net.Conn)
		cause  string
	}{
		"a port check":       {func(conn net.Conn) { conn.Close() }, ""},
		"plain HTTP/1":       {func(conn net.Conn) { _, _ = io.WriteString(conn, "GET / HTTP/1.0\r\n\r\n") }, ""},
		"TLS without HTTP/2": {anonymous(), ""},
		"TLS with HTTP/2":    {anonymous("h2"), "it sent no certificate"},
	} {
		var refusals ads.Refusals
		clientSide := must(net.Dial("tcp", listener.Addr().String()))
		serverSide := must(listener.Accept())
		go c.client(clientSide)
		_, _, err := watchHandshakes(config, &refusals, log).ServerHandshake(serverSide)
		clientSide.Close()
		serverSide.Close()
		cause := ""
		for _, r := range refusals.List() {
			cause += r.Cause
		}
		if err == nil || cause != c.cause {
			t.Errorf("%s: listed as %q, want %q; the handshake gave %v", name, cause, c.cause, err)
		}
	}
}
