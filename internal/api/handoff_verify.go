package api

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/handoff/trial"
)

// verifyHandoff has each of a pool's members give a copy of a URL to another.
func (a *API) verifyHandoff(r *http.Request) (any, error) {
	var q VerifyQuery
	if err := readJSON(r, &q, `{"url": "http://www.example.com/logo.png"}`); err != nil {
		return nil, err
	}
	state, err := a.readyState()
	if err != nil {
		return nil, err
	}
	pool := r.PathValue("pool")
	if err := state.Topology.Has(pool); err != nil {
		return nil, fail(http.StatusNotFound, "%v", err)
	}
	plan, err := trial.NewPlan(pool, q.URL, callerOf(r), state.Topology, state.Locator)
	if err != nil {
		return nil, fail(http.StatusBadRequest, "%v", err)
	}

	ctx, cancel := context.WithTimeout(r.Context(), handoff.TrialTime)
	defer cancel()
	if err := a.Control.SetTrial(ctx, plan.Pool, true); err != nil {
		return nil, err
	}
	defer a.Control.SetTrial(context.WithoutCancel(ctx), plan.Pool, false) //nolint:errcheck // it also ends by itself
	if err := a.awaitProxies(ctx); err != nil {
		return nil, err
	}
	return trial.Run(ctx, plan), nil
}

// awaitProxies waits until every proxy has accepted the newest configuration, and has had time to tell its workers.
func (a *API) awaitProxies(ctx context.Context) error {
	const interval, patience = 500 * time.Millisecond, 10 * time.Second
	deadline := time.Now().Add(patience)
	for syncedInARow := 0; syncedInARow < 2; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(interval):
		}
		proxies := a.Fleet.Proxies()
		switch {
		case len(proxies) > 0 && !slices.ContainsFunc(proxies, func(p ads.ProxyStatus) bool { return !p.Synced }):
			syncedInARow++
		case time.Now().After(deadline):
			return fail(http.StatusServiceUnavailable, "asks go through the proxies, and none is connected or some are behind; see `xds status`")
		default:
			syncedInARow = 0
		}
	}
	return nil
}

// VerifyHandoff asks whether each of a pool's members can give and take a copy of a URL.
func (c *Client) VerifyHandoff(ctx context.Context, pool, target string) (report trial.Report, err error) {
	ctx, cancel := context.WithTimeout(ctx, handoff.TrialTime+5*time.Second) // for a server that has stopped answering
	defer cancel()
	err = c.call(ctx, http.MethodPost, "/v1/pools/"+url.PathEscape(pool)+"/handoff/verify", VerifyQuery{target}, &report)
	return report, err
}
