package lab

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// Request is an HTTP/1.1 request, sent exactly as written.
type Request struct {
	// Method is GET if empty.
	Method string
	// URI is the path and query.
	Host, URI string
	// Header holds lines such as "Cookie: sid=1".
	Header []string
	Body   string
	// From is the loopback address to send from; any will do if it is zero.
	From netip.Addr
}

// URL returns the request's URL.
func (r Request) URL() string { return "http://" + r.Host + r.URI }

// Bytes returns the request as it is sent.
func (r Request) Bytes() []byte {
	b := fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: %s\r\n", cmp.Or(r.Method, http.MethodGet), r.URI, r.Host)
	for _, line := range r.Header {
		b = fmt.Appendf(b, "%s\r\n", line)
	}
	if r.Body != "" {
		b = fmt.Appendf(b, "Content-Length: %d\r\n", len(r.Body))
	}
	return fmt.Appendf(b, "\r\n%s", r.Body)
}

// Response is an answer, read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// Member returns the name of the member that answered, or "" if the proxy did.
func (r Response) Member() string { return r.Header.Get(MemberHeader) }

// Client sends requests one by one on a connection that it keeps. Unlike net/http
// it never sends a request again, so it hides no failure. It honours `Connection: close`.
// Set Addr and use it from one goroutine.
type Client struct {
	Addr string
	// Greeting, such as a PROXY header, begins each connection.
	Greeting string

	conn   net.Conn
	reader *bufio.Reader
	from   netip.Addr
}

// Send sends one request on a connection of its own.
func Send(ctx context.Context, addr string, r Request) (Response, error) {
	c := Client{Addr: addr}
	defer c.Close()
	return c.Do(ctx, r)
}

// Do sends a request. If the body is cut off, it returns what came, with the error.
func (c *Client) Do(ctx context.Context, r Request) (Response, error) {
	if err := ctx.Err(); err != nil {
		return Response{}, err
	}
	if err := c.connect(ctx, r.From); err != nil {
		return Response{}, err
	}
	conn := c.conn
	stopWatching := context.AfterFunc(ctx, func() { conn.Close() })
	defer stopWatching()
	_ = conn.SetDeadline(time.Now().Add(Timeout)) // the write reports a closed connection
	if _, err := conn.Write(r.Bytes()); err != nil {
		c.Close()
		return Response{}, err
	}
	response, err := http.ReadResponse(c.reader, &http.Request{Method: r.Method})
	if err != nil {
		c.Close()
		return Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.Close {
		c.Close()
	}
	return Response{response.StatusCode, response.Header, string(body)}, err
}

// Owner sends a request and names the member that answered. Any answer but a
// member's 200 is an error.
func (c *Client) Owner(ctx context.Context, r Request) (string, error) {
	response, err := c.Do(ctx, r)
	if err != nil {
		return "", fmt.Errorf("%s: %w", r.URL(), err)
	}
	if response.Status != http.StatusOK || response.Member() == "" {
		return "", fmt.Errorf("%s: status %d: %.200q", r.URL(), response.Status, response.Body)
	}
	return response.Member(), nil
}

// Close drops the connection. The next request opens another.
func (c *Client) Close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

func (c *Client) connect(ctx context.Context, from netip.Addr) error {
	if c.conn != nil && c.from == from {
		return nil
	}
	c.Close()
	dialer := net.Dialer{Timeout: Timeout}
	if from.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", c.Addr)
	if err != nil {
		return err
	}
	c.conn = conn
	c.reader = bufio.NewReader(conn)
	c.from = from
	_, err = io.WriteString(conn, c.Greeting)
	return err
}
