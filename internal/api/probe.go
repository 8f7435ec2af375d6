package api

import (
	"context"
	"net/http"

	"ringkeeper/internal/health"
)

// ProbeResult is the answer to a probe on demand.
type ProbeResult struct {
	// Failure is empty if the member passed.
	Failure string `json:"failure"`
}

// probe checks a member now. A verdict may be from before its restart, and cannot say that it is back.
func (a *API) probe(r *http.Request) (any, error) {
	state, found, err := a.findMember(r)
	if err != nil {
		return nil, err
	}
	for _, f := range found {
		pool := state.Topology.Pools[f.Pool]
		for _, m := range pool.Members {
			if !f.Covers(m) {
				continue
			}
			if !m.Address.IsValid() {
				return ProbeResult{m.Health.Reason}, nil
			}
			if failure := health.ProbeNow(r.Context(), pool.Config, m.Location); failure != "" {
				return ProbeResult{failure}, nil
			}
		}
	}
	return ProbeResult{}, nil
}

// Probe has the server check a member now. It changes no verdict.
func (c *Client) Probe(ctx context.Context, pool, member string) (result ProbeResult, err error) {
	err = c.call(ctx, http.MethodPost, memberPath(pool, member)+"/probe", nil, &result)
	return result, err
}
