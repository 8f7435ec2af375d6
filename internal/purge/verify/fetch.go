package verify

import (
	"context"
	"io"
	"net/http"
	"time"

	"ringkeeper/internal/wire"
)

const (
	// fetchTimeout bounds one request, which on a miss includes the origin's time.
	fetchTimeout = 15 * time.Second
	// maxBody is how much of a body is read. Some caches drop a copy whose first client leaves early.
	maxBody = 16 << 20
)

// fetch requests the URL from the member, on a connection of its own.
func (t Target) fetch(ctx context.Context, header http.Header) response {
	r := response{sent: time.Now()}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	conn, err := t.transport.Dial(ctx, t.address)
	if err != nil {
		r.failure = wire.DescribeError(err, 0, fetchTimeout)
		return r
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) }) // fails only once closed
	defer stop()

	req := &http.Request{Method: http.MethodGet, URL: wire.VerbatimURL(t.URI), Host: t.Host, Header: header}
	resp, err := t.transport.RoundTripOnce(conn, req) //nolint:bodyclose // the connection is closed
	if err != nil {
		r.failure = wire.DescribeError(err, 0, fetchTimeout)
		return r
	}
	r.received, r.status, r.header = time.Now(), resp.StatusCode, resp.Header
	_, _ = io.CopyN(io.Discard, resp.Body, maxBody) // only the headers are judged
	return r
}
