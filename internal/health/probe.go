package health

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"
)

const (
	// maxBody is how much of a body a probe reads. The rest is not waited for.
	maxBody = 64 << 10
	// maxResponse bounds all that a probe reads, headers included.
	maxResponse = 4 * maxBody
)

// Result is the outcome of one probe.
type Result struct {
	Target ID
	At     time.Time
	Took   time.Duration
	// Status is zero if no response came.
	Status int
	// Failure is empty for a pass. It is the same text for the same fault.
	Failure string

	run *run
}

// Probe runs a target's check once, on a connection of its own. It speaks to
// the address directly: no proxy, no redirect and no second try.
func Probe(ctx context.Context, t Target) Result {
	start := time.Now()
	ctx, cancel := context.WithTimeout(ctx, t.Check.Timeout)
	defer cancel()

	status, err := exchange(ctx, t)
	r := Result{Target: t.ID, At: time.Now(), Took: time.Since(start), Status: status}
	switch {
	case err != nil:
		r.Failure = describe(err, status, t.Check.Timeout)
	case !t.Check.Expect.Contains(status):
		r.Failure = fmt.Sprintf("unexpected status %d", status)
	}
	return r
}

func exchange(ctx context.Context, t Target) (status int, err error) {
	dialer := net.Dialer{KeepAlive: -1}
	conn, err := dialer.DialContext(ctx, "tcp", t.ID.Address.String())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()

	req := request(t)
	if err := req.Write(conn); err != nil {
		return 0, err
	}
	reader := bufio.NewReader(io.LimitReader(conn, maxResponse))
	for {
		resp, err := http.ReadResponse(reader, req) //nolint:bodyclose // Close would read the whole body.
		if err != nil {
			return 0, err
		}
		if resp.StatusCode < http.StatusOK && resp.StatusCode != http.StatusSwitchingProtocols {
			continue
		}
		if !t.Passive() { // real traffic, too, is judged by how its response begins
			_, err = io.Copy(io.Discard, io.LimitReader(resp.Body, maxBody))
		}
		return resp.StatusCode, err
	}
}

func request(t Target) *http.Request {
	req := &http.Request{
		Method: t.Check.Method,
		URL:    verbatim(t.Check.Path),
		Host:   t.Check.Host,
		Header: http.Header{"User-Agent": {"ringkeeper"}},
		Close:  true,
	}
	if req.Host == "" {
		req.Host = strings.TrimSuffix(cmp.Or(t.ID.Host, t.ID.Address.String()), ":80")
	}
	for name, value := range t.Check.Headers {
		req.Header.Set(name, value)
	}
	return req
}

// verbatim returns a URL that net/http sends as exactly the given path and query.
func verbatim(uri string) *url.URL {
	if strings.HasPrefix(uri, "//") { // as Opaque, this would be taken for a host
		if u, err := url.ParseRequestURI(uri); err == nil {
			return u
		}
	}
	return &url.URL{Opaque: uri}
}

// describe words an error without the ports and addresses that differ from
// one probe to the next.
func describe(err error, status int, timeout time.Duration) string {
	var op *net.OpError
	var errno syscall.Errno
	var stalled interface{ Timeout() bool }
	timedOut := errors.As(err, &stalled) && stalled.Timeout()
	switch {
	case timedOut && errors.As(err, &op) && op.Op == "dial":
		return fmt.Sprintf("timeout: no connection within %s", timeout)
	case timedOut && status == 0:
		return fmt.Sprintf("timeout: no response within %s", timeout)
	case timedOut:
		return fmt.Sprintf("timeout: body not complete within %s", timeout)
	case errors.As(err, &errno):
		return errno.Error()
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "connection closed before the response was complete"
	default:
		return fmt.Sprintf("bad response: %.120s", err)
	}
}
