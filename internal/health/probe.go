package health

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/wire"
)

// maxBody is how much of a body a probe reads. The rest is not waited for.
const maxBody = 64 << 10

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

	status, body, err := exchange(ctx, t)
	r := Result{Target: t.ID, At: time.Now(), Took: time.Since(start), Status: status}
	switch {
	case err != nil:
		r.Failure = wire.DescribeError(err, status, t.Check.Timeout)
	case t.Check.TCP:
	case !t.Check.Expect.Contains(status):
		r.Failure = fmt.Sprintf("unexpected status %d", status)
	case !bytes.Contains(body, []byte(t.Check.Contains)):
		r.Failure = fmt.Sprintf("the body lacks %.60q", t.Check.Contains)
	}
	return r
}

// ProbeNow runs each of a pool's checks on an address, or just connects if it has none.
// It returns the first failure, or "".
func ProbeNow(ctx context.Context, pool *config.Pool, location Location) string {
	for _, t := range ChecksOf(pool).At(location) {
		if t.Passive() {
			continue
		}
		if failure := Probe(ctx, t).Failure; failure != "" {
			return fmt.Sprintf("check %s failed: %s", t.Check.Name(), failure)
		}
	}
	if len(pool.Checks) > 0 {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, pool.Timeouts.Connect)
	defer cancel()
	conn, err := wire.TransportFor(pool).Dial(ctx, location.Address)
	if err != nil {
		return wire.DescribeError(err, 0, pool.Timeouts.Connect)
	}
	conn.Close()
	return ""
}

// exchange returns a body only if the check looks into it.
func exchange(ctx context.Context, t Target) (status int, body []byte, err error) {
	dial := t.Wire.Dial
	if t.Check.TCP {
		dial = t.Wire.DialTCP
	}
	conn, err := dial(ctx, t.address())
	if err != nil {
		return 0, nil, err
	}
	defer conn.Close()
	if t.Check.TCP {
		return 0, nil, nil
	}
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()

	resp, err := t.Wire.RoundTripOnce(conn, request(t).WithContext(ctx)) //nolint:bodyclose // Close would read the whole body.
	switch {
	case err != nil:
		return 0, nil, err
	case t.Passive(): // real traffic, too, is judged by how its response begins
	case t.Check.Contains != "":
		body, err = io.ReadAll(io.LimitReader(resp.Body, maxBody))
	default:
		_, err = io.Copy(io.Discard, io.LimitReader(resp.Body, maxBody))
	}
	return resp.StatusCode, body, err
}

// address returns where the target's probes go.
func (t Target) address() netip.AddrPort {
	return netip.AddrPortFrom(t.ID.Address.Addr(), cmp.Or(uint16(t.Check.Port), t.ID.Address.Port()))
}

func request(t Target) *http.Request {
	req := &http.Request{
		Method: t.Check.Method,
		URL:    wire.VerbatimURL(t.Check.Path),
		Host:   t.Check.Host,
		Header: http.Header{"User-Agent": {"ringkeeper"}},
		Close:  true,
	}
	if req.Host == "" {
		host, _, _ := net.SplitHostPort(cmp.Or(t.ID.Host, t.ID.Address.String()))
		req.Host = strings.TrimSuffix(net.JoinHostPort(host, strconv.Itoa(int(t.address().Port()))), ":80")
	}
	for name, value := range t.Check.Headers {
		req.Header.Set(name, value)
	}
	return req
}
