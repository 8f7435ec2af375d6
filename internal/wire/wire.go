// Package wire is the HTTP client for health checks and purges. It uses the same
// protocol and TLS settings as a pool's proxies do. It connects only to the address
// that it is given: it uses no HTTP proxy or DNS lookup, and follows no redirect.
package wire

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"

	"github.com/cespare/xxhash/v2"
	"github.com/pires/go-proxyproto"

	"ringkeeper/internal/config"
)

const (
	// MaxHeaderBytes bounds the headers of a member's response, both in Envoy and here.
	MaxHeaderBytes = 1 << 20
	// maxBody is how much of a body is read so that the connection can be reused.
	maxBody = 256 << 10
	// maxResponse bounds all that is read of a response. It leaves room for the
	// framing of each header, which proxies do not count.
	maxResponse = 2*MaxHeaderBytes + maxBody
)

// Dialer opens connections, as a net.Dialer does.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// Transport is the protocol and TLS settings for reaching a pool's members. It never
// changes. The zero value is HTTP/1.1 without TLS.
type Transport struct {
	// Digest is a hash of the settings, for comparing them. It is zero for the zero value.
	Digest uint64
	// Dialer, unless nil, takes the place of the host's network.
	Dialer Dialer

	tls           *tls.Config
	http2         bool
	proxyProtocol config.ProxyProtocol
}

// TransportFor returns the transport that a pool's settings describe.
func TransportFor(pool *config.Pool) Transport {
	w := Transport{http2: pool.Protocol == config.HTTP2}
	if w.http2 {
		w.Digest++
	}
	if pool.ProxyProtocol.On() {
		w.proxyProtocol = pool.ProxyProtocol
		w.Digest += xxhash.Sum64String(string(pool.ProxyProtocol))
	}
	if t := pool.TLS; t != nil {
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM([]byte(t.Roots))
		w.tls = &tls.Config{ServerName: t.SNI, RootCAs: roots, NextProtos: []string{ALPN(pool.Protocol)}}
		w.Digest += xxhash.Sum64(fmt.Appendln(nil, t.SNI, t.Roots))
	}
	return w
}

// ALPN returns a protocol's name in a TLS handshake.
func ALPN(p config.Protocol) string {
	if p == config.HTTP2 {
		return "h2"
	}
	return "http/1.1"
}

// Dial connects to a member, and with TLS also verifies its certificate.
func (w Transport) Dial(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	conn, err := w.DialTCP(ctx, address)
	if err != nil || w.tls == nil {
		return conn, err
	}
	secured := tls.Client(conn, w.tls)
	if err := secured.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secured, nil
}

// DialTCP is Dial without TLS. Any PROXY header gives the connection's own addresses,
// so that a cache's access rules see us as they would without it.
func (w Transport) DialTCP(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	dialer := w.Dialer
	if dialer == nil {
		dialer = &net.Dialer{KeepAlive: -1}
	}
	conn, err := dialer.DialContext(ctx, "tcp", address.String())
	if err != nil || !w.proxyProtocol.On() {
		return conn, err
	}
	version := byte(1)
	if w.proxyProtocol == config.ProxyV2 {
		version = 2
	}
	if _, err := proxyproto.HeaderProxyFromAddrs(version, conn.LocalAddr(), conn.RemoteAddr()).WriteTo(conn); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// RoundTripOnce sends a request on a connection from Dial that will carry no other. The caller
// closes the connection, and need not close the response's body.
func (w Transport) RoundTripOnce(conn net.Conn, req *http.Request) (*http.Response, error) {
	if w.http2 {
		client, err := newHTTP2Client(conn)
		if err != nil {
			return nil, err
		}
		return client.RoundTrip(w.forHTTP2(req))
	}
	if err := writeHTTP1(conn, req); err != nil {
		return nil, err
	}
	return readFinalResponse(bufio.NewReader(io.LimitReader(conn, maxResponse)), req)
}

// newHTTP2Client starts HTTP/2 on an open connection. Any TLS handshake is over, so
// net/http is told that the connection is unencrypted.
func newHTTP2Client(conn net.Conn) (*http.ClientConn, error) {
	opaque := struct{ net.Conn }{conn} // so that net/http cannot see a *tls.Conn
	transport := &http.Transport{
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxResponse,
		DialContext:            func(context.Context, string, string) (net.Conn, error) { return opaque, nil },
	}
	transport.Protocols.SetUnencryptedHTTP2(true)
	return transport.NewClientConn(context.Background(), "http", conn.RemoteAddr().String())
}

// readFinalResponse reads an HTTP/1.1 response, skipping any 1xx before it except 101.
func readFinalResponse(reader *bufio.Reader, req *http.Request) (*http.Response, error) {
	for {
		resp, err := http.ReadResponse(reader, req)
		if err != nil || resp.StatusCode >= http.StatusOK || resp.StatusCode == http.StatusSwitchingProtocols {
			return resp, err
		}
	}
}
