package api

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/purge/verify"
	"ringkeeper/internal/topology"
)

// verifyTimeout bounds a whole verification.
const verifyTimeout = 5 * time.Minute

// VerifyQuery names the URL whose purge is to be verified.
type VerifyQuery struct {
	URL string `json:"url"`
}

// verifyPurge purges a URL, and reports what became of each member's copy. Its route is not
// under /v1/purges, since a caller in --purge-allow must not be able to make xds fetch anything.
func (a *API) verifyPurge(r *http.Request) (any, error) {
	timeout, err := timeoutOf(r, PurgeTimeout)
	if err != nil {
		return nil, err
	}
	var q VerifyQuery
	if err := readJSON(r, &q, `{"url": "http://www.example.com/logo.png"}`); err != nil {
		return nil, err
	}
	state, err := a.readyState()
	if err != nil {
		return nil, err
	}
	request := purge.Request{URLs: []string{q.URL}}
	served := func() (*topology.Topology, *placement.Locator) { return state.Topology, state.Locator }
	if err := purge.Check(request, served); err != nil {
		return nil, err
	}
	targets, err := verify.Targets(q.URL, callerOf(r), state.Topology, state.Locator)
	if err != nil {
		return nil, fail(http.StatusBadRequest, "%v", err)
	}

	ctx, cancel := context.WithTimeout(r.Context(), verifyTimeout)
	defer cancel()
	report, err := verify.Run(ctx, targets, func(ctx context.Context) (purge.Status, error) {
		id, err := a.Purges.Submit(ctx, request, netip.Addr{}) // no caller, so skip_caller skips nobody
		if err != nil {
			return purge.Status{}, err
		}
		waiting, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return a.Purges.Await(waiting, id)
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fail(http.StatusGatewayTimeout, "the members took over %s to answer; use a small, quick URL", verifyTimeout)
	}
	return report, err
}

// Verify purges a URL, and asks what became of each member's copy. timeout is the wait for the purge itself.
func (c *Client) Verify(ctx context.Context, target string, timeout time.Duration) (report verify.Report, err error) {
	ctx, cancel := context.WithTimeout(ctx, verifyTimeout+5*time.Second) // for a server that has stopped answering
	defer cancel()
	path := "/v1/verify?" + url.Values{"timeout": {timeout.String()}}.Encode()
	err = c.call(ctx, http.MethodPost, path, VerifyQuery{target}, &report)
	return report, err
}
