// Package wire speaks HTTP to a member as its pool's proxies do. It goes to the
// address that it is given: no proxy, no lookup and no redirect.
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
	"net/url"
	"strings"

	"github.com/cespare/xxhash/v2"

	"ringkeeper/internal/config"
)

const (
	// MaxHeaderBytes bounds the headers of a member's response, for proxies and for us.
	MaxHeaderBytes = 1 << 20
	// maxBody is how much of a body is read to keep a connection.
	maxBody = 256 << 10
	// maxResponse bounds all that is read of a response. It leaves room for the
	// framing of each header, which proxies do not count.
	maxResponse = 2*MaxHeaderBytes + maxBody
)

// Wire is a way to speak to members. The zero Wire is plain HTTP/1.1.
type Wire struct {
	// Digest is equal for equal wires, and zero for the zero one.
	Digest uint64

	tls   *tls.Config
	http2 bool
}

// Of returns a pool's wire.
func Of(pool *config.Pool) Wire {
	w := Wire{http2: pool.Protocol == config.HTTP2}
	if w.http2 {
		w.Digest++
	}
	if t := pool.TLS; t != nil {
		w.tls = &tls.Config{ServerName: t.SNI, RootCAs: x509.NewCertPool(), NextProtos: []string{ALPN(pool.Protocol)}}
		w.tls.RootCAs.AppendCertsFromPEM([]byte(t.Roots))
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

// Dial connects to a member, and verifies it if the wire has TLS.
func (w Wire) Dial(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	dialer := &net.Dialer{KeepAlive: -1}
	if w.tls == nil {
		return dialer.DialContext(ctx, "tcp", address.String())
	}
	return (&tls.Dialer{NetDialer: dialer, Config: w.tls}).DialContext(ctx, "tcp", address.String())
}

// Once sends the only request of a connection. Closing that frees all else.
func (w Wire) Once(conn net.Conn, req *http.Request) (*http.Response, error) {
	if w.http2 {
		client, err := overHTTP2(conn)
		if err != nil {
			return nil, err
		}
		return client.RoundTrip(w.schemed(req))
	}
	if err := req.Write(conn); err != nil {
		return nil, err
	}
	return readFinal(bufio.NewReader(io.LimitReader(conn, maxResponse)), req)
}

// overHTTP2 hides any TLS from net/http, since the handshake is over.
func overHTTP2(conn net.Conn) (*http.ClientConn, error) {
	transport := &http.Transport{
		Protocols: new(http.Protocols), DisableCompression: true, MaxResponseHeaderBytes: maxResponse,
		DialContext: func(context.Context, string, string) (net.Conn, error) { return struct{ net.Conn }{conn}, nil },
	}
	transport.Protocols.SetUnencryptedHTTP2(true)
	return transport.NewClientConn(context.Background(), "http", conn.RemoteAddr().String())
}

// schemed gives a request the scheme and host that HTTP/2 sends.
func (w Wire) schemed(req *http.Request) *http.Request {
	req.URL.Host = req.Host
	if req.URL.Scheme = "http"; w.tls != nil {
		req.URL.Scheme = "https"
	}
	return req
}

// readFinal skips informational responses.
func readFinal(reader *bufio.Reader, req *http.Request) (*http.Response, error) {
	for {
		resp, err := http.ReadResponse(reader, req)
		if err != nil || resp.StatusCode >= http.StatusOK || resp.StatusCode == http.StatusSwitchingProtocols {
			return resp, err
		}
	}
}

// Verbatim returns a URL that net/http sends as exactly the given path and query.
func Verbatim(uri string) *url.URL {
	if strings.HasPrefix(uri, "//") { // as Opaque, this would be taken for a host
		raw, query, hasQuery := strings.Cut(uri, "?")
		path, err := url.PathUnescape(raw)
		if err != nil {
			path = raw
		}
		return &url.URL{Path: path, RawPath: raw, RawQuery: query, ForceQuery: hasQuery}
	}
	return &url.URL{Opaque: uri}
}
