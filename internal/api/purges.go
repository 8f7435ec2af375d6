package api

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/topology"
)

const (
	// PurgeTimeout is how long a call waits for its purge to be done, unless it says otherwise.
	PurgeTimeout = 10 * time.Second
	maxTimeout   = time.Hour
)

// Purges is the purge service, as the API uses it.
type Purges interface {
	Submit(ctx context.Context, request purge.Request, caller netip.Addr) (id string, err error)
	Await(ctx context.Context, id string) (purge.Status, error)
	List(ctx context.Context) ([]purge.Status, error)
	Cancel(ctx context.Context, id string) (purge.Status, error)
	Forgive(ctx context.Context, members []topology.Ref) error
	Summary() purge.Summary
}

// PurgeList is the answer of GET /v1/purges.
type PurgeList struct {
	// Purges holds those that are pending or still owed, and recent failures, newest first.
	Purges []purge.Status `json:"purges"`
	// Total also counts those that ?limit= left out.
	Total int `json:"total"`
}

var refusalStatus = map[purge.RefusalKind]int{
	purge.Malformed:     http.StatusBadRequest,
	purge.Unknown:       http.StatusNotFound,
	purge.NotConfigured: http.StatusUnprocessableEntity,
	purge.TooLarge:      http.StatusRequestEntityTooLarge,
	purge.Full:          http.StatusTooManyRequests,
	purge.Unavailable:   http.StatusServiceUnavailable,
}

// timeoutOf parses the timeout parameter, which is a duration or a number of seconds.
func timeoutOf(r *http.Request, fallback time.Duration) (time.Duration, error) {
	text := r.URL.Query().Get("timeout")
	if text == "" {
		return fallback, nil
	}
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	timeout, err := time.ParseDuration(text)
	if err != nil || timeout < 0 || timeout > maxTimeout {
		return 0, fail(http.StatusBadRequest, "timeout %q is not a duration of up to an hour; write one such as 10s", text)
	}
	return timeout, nil
}

func (a *API) purgeMany(r *http.Request) (any, error) {
	timeout, err := timeoutOf(r, PurgeTimeout)
	if err != nil {
		return nil, err
	}
	var request purge.Request
	if err := readJSON(r, &request, `{"urls": ["http://www.example.com/"]} or {"pool": "caches", "key": "news"}`); err != nil {
		return nil, err
	}
	return a.purge(r, request, timeout)
}

func (a *API) purge(r *http.Request, request purge.Request, timeout time.Duration) (any, error) {
	waiting, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	id, err := a.Purges.Submit(r.Context(), request, callerOf(r))
	if err != nil {
		a.Log.Warn("purge refused", "caller", callerOf(r), "error", err)
		return nil, err
	}
	status, err := a.Purges.Await(waiting, id)
	if err == nil && !status.Ended() {
		a.Log.Warn("purge not done yet, and still being tried", "id", id, "caller", callerOf(r))
	}
	return purgeAnswer(status), err
}

func (a *API) purgeStatus(r *http.Request) (any, error) {
	timeout, err := timeoutOf(r, 0)
	if err != nil {
		return nil, err
	}
	waiting, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	status, err := a.Purges.Await(waiting, r.PathValue("id"))
	return purgeAnswer(status), err
}

// purgeAnswer chooses the HTTP status for a purge. Only a purge that is done gets 200,
// because most CMS plug-ins look at nothing else.
func purgeAnswer(status purge.Status) withStatus {
	switch {
	case status.Cancelled:
		status.Error = cmp.Or(status.Error, "an operator cancelled the purge")
		return withStatus{http.StatusConflict, status}
	case status.Failed:
		return withStatus{http.StatusBadGateway, status}
	case status.Done:
		return withStatus{http.StatusOK, status}
	default:
		return withStatus{http.StatusAccepted, status}
	}
}

func (a *API) listPurges(r *http.Request) (any, error) {
	limit := math.MaxInt
	if text := r.URL.Query().Get("limit"); text != "" {
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 {
			return nil, fail(http.StatusBadRequest, "limit %q is not a count; write one such as 100", text)
		}
		limit = n
	}
	purges, err := a.Purges.List(r.Context())
	if err != nil {
		return nil, err
	}
	newest := purges[:min(limit, len(purges))]
	return PurgeList{Purges: append([]purge.Status{}, newest...), Total: len(purges)}, nil
}

func (a *API) cancelPurge(r *http.Request) (any, error) {
	return a.Purges.Cancel(r.Context(), r.PathValue("id"))
}

// emptied drops the purges that a member owes, because its cache has been emptied.
func (a *API) emptied(r *http.Request) (any, error) {
	state, found, err := a.findMember(r)
	if err != nil {
		return nil, err
	}
	var members []topology.Ref
	for _, f := range found {
		for _, m := range state.Topology.Pools[f.Pool].Members {
			if f.Covers(m) {
				members = append(members, topology.Ref{Pool: f.Pool, Member: m.Name})
			}
		}
	}
	err = a.Purges.Forgive(r.Context(), members)
	return a.commandResult(found, err)
}
