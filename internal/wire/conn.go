package wire

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"
)

// Conn sends requests to one member, one at a time, on a connection that it keeps
// open. Set the exported fields, use it from one goroutine, and Close it.
type Conn struct {
	Transport Transport
	Address   netip.AddrPort

	// conn is nil while no connection is open.
	conn net.Conn
	// cancelAutoClose stops conn from being closed when its context ends.
	cancelAutoClose func() bool

	// For HTTP/1.1. reader reads through limit, which bounds each response.
	limit  io.LimitedReader
	reader *bufio.Reader
	writer *bufio.Writer

	// For HTTP/2.
	http2 *http.ClientConn
}

// Answer is the gist of a response.
type Answer struct {
	Status int
	// Reason is the member's own explanation, if it gives one: a short body of plain text, or an unusual reason phrase.
	Reason string
	Header http.Header
	// Closed is set if the member ends the connection with it.
	Closed bool
}

// maxReason bounds Answer.Reason, in bytes.
const maxReason = 200

func answerOf(resp *http.Response, start []byte) Answer {
	answer := Answer{Status: resp.StatusCode, Header: resp.Header, Closed: resp.Close}
	_, phrase, _ := strings.Cut(resp.Status, " ")
	line, _, _ := strings.Cut(strings.TrimSpace(string(start)), "\n")
	switch {
	case line != "" && !strings.HasPrefix(line, "<"):
		answer.Reason = strings.TrimSpace(line)
	case !strings.EqualFold(phrase, http.StatusText(resp.StatusCode)):
		answer.Reason = phrase[:min(len(phrase), maxReason)]
	}
	return answer
}

// Send sends a request, and returns the gist of the response. The request must be
// safe to repeat: if it fails on a reused connection, which the member may have closed,
// it is sent again on a new one. A connection that Send opens is closed when ctx ends.
func (c *Conn) Send(ctx context.Context, req *http.Request, timeout time.Duration) (Answer, error) {
	deadline := time.Now().Add(timeout)
	if c.conn != nil {
		answer, err := c.exchange(req, deadline)
		timeLeft := time.Now().Before(deadline)
		if err == nil || !timeLeft {
			return answer, err
		}
	}
	if err := c.open(ctx, deadline); err != nil {
		return Answer{}, err
	}
	return c.exchange(req, deadline)
}

func (c *Conn) open(ctx context.Context, deadline time.Time) error {
	dialCtx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	conn, err := c.Transport.Dial(dialCtx, c.Address)
	if err != nil {
		return err
	}
	c.conn = conn
	c.cancelAutoClose = context.AfterFunc(ctx, func() { conn.Close() })

	if c.Transport.http2 {
		c.http2, err = newHTTP2Client(conn)
		if err != nil {
			c.Close()
		}
		return err
	}
	c.limit.R = conn
	c.reader = bufio.NewReader(&c.limit)
	c.writer = bufio.NewWriter(conn)
	return nil
}

// exchange sends a request on the open connection, and discards the response's body.
// It closes the connection unless that can carry another request.
func (c *Conn) exchange(req *http.Request, deadline time.Time) (Answer, error) {
	_ = c.conn.SetDeadline(deadline) // if the connection is closed, the write reports it

	resp, err := c.roundTrip(req) //nolint:bodyclose // it is read to its end, or the connection is closed
	if err != nil {
		c.Close()
		return Answer{}, err
	}
	start, _ := io.ReadAll(io.LimitReader(resp.Body, maxReason)) // CopyN meets any error again
	n, err := io.CopyN(io.Discard, resp.Body, maxBody)
	readToEnd := n < maxBody && err == io.EOF //nolint:errorlint // CopyN returns io.EOF unwrapped
	if !readToEnd || resp.Close {
		c.Close()
	}
	return answerOf(resp, start), nil
}

func (c *Conn) roundTrip(req *http.Request) (*http.Response, error) {
	if c.Transport.http2 {
		return c.http2.RoundTrip(c.Transport.forHTTP2(req))
	}
	c.limit.N = maxResponse
	if err := writeHTTP1(c.writer, req); err != nil {
		return nil, err
	}
	if err := c.writer.Flush(); err != nil {
		return nil, err
	}
	return readFinalResponse(c.reader, req)
}

// Close closes the connection, if one is open. The next request opens another.
func (c *Conn) Close() {
	if c.conn == nil {
		return
	}
	c.cancelAutoClose()
	c.conn.Close()
	c.conn = nil
}
