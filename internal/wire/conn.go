package wire

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// Conn sends requests to one member, one by one, on a connection that it keeps.
// Set Wire and Address, use it from one goroutine, and Close it.
type Conn struct {
	Wire    Wire
	Address netip.AddrPort

	conn   net.Conn
	unhook func() bool
	limit  io.LimitedReader
	reader *bufio.Reader
	writer *bufio.Writer
	http2  *http.ClientConn
}

// Status sends a request that is safe to repeat, and returns its answer's status.
// The connection ends with ctx.
func (c *Conn) Status(ctx context.Context, req *http.Request, timeout time.Duration) (int, error) {
	deadline := time.Now().Add(timeout)
	if c.conn != nil { // the member may have closed it meanwhile
		if status, err := c.exchange(req, deadline); err == nil || !time.Now().Before(deadline) {
			return status, err
		}
	}
	if err := c.open(ctx, deadline); err != nil {
		return 0, err
	}
	return c.exchange(req, deadline)
}

func (c *Conn) open(ctx context.Context, deadline time.Time) error {
	dialing, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	conn, err := c.Wire.Dial(dialing, c.Address)
	if err != nil {
		return err
	}
	c.conn, c.unhook, c.limit.R = conn, context.AfterFunc(ctx, func() { conn.Close() }), conn
	if !c.Wire.http2 {
		c.reader, c.writer = bufio.NewReader(&c.limit), bufio.NewWriter(conn)
	} else if c.http2, err = overHTTP2(conn); err != nil {
		c.Close()
	}
	return err
}

func (c *Conn) exchange(req *http.Request, deadline time.Time) (int, error) {
	_ = c.conn.SetDeadline(deadline) // the write reports a closed connection
	resp, err := c.roundTrip(req)    //nolint:bodyclose // it is read to its end, or the connection is closed
	if err != nil {
		c.Close()
		return 0, err
	}
	if n, err := io.CopyN(io.Discard, resp.Body, maxBody); n == maxBody || err != io.EOF || resp.Close { //nolint:errorlint // as Read returns it
		c.Close()
	}
	return resp.StatusCode, nil
}

func (c *Conn) roundTrip(req *http.Request) (*http.Response, error) {
	if c.Wire.http2 {
		return c.http2.RoundTrip(c.Wire.schemed(req))
	}
	c.limit.N = maxResponse
	if err := req.Write(c.writer); err != nil {
		return nil, err
	}
	if err := c.writer.Flush(); err != nil {
		return nil, err
	}
	return readFinal(c.reader, req)
}

// Close drops the connection. The next request opens another.
func (c *Conn) Close() {
	if c.conn != nil {
		c.unhook()
		c.conn.Close()
		c.conn = nil
	}
}
