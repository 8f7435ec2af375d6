// Package api is the HTTP API, and the client that the commands use to call it.
package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/config"
	"ringkeeper/internal/control"
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/peers"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/topology"
)

// maxBody bounds a request's body. It is the pool file's own limit.
const maxBody = 16 << 20

// writeTimeout is how long a client has to take an answer.
const writeTimeout = 30 * time.Second

// Control is the loop that the API reads and commands.
type Control interface {
	State() *control.State
	Names(ctx context.Context) (map[resolve.Query]resolve.Entry, error)
	Outlook(ctx context.Context) (*config.Config, topology.Facts, error)
	Opinions(ctx context.Context) (map[topology.Ref]map[string]health.Verdict, error)
	Reload(ctx context.Context, force bool) error
	Drain(ctx context.Context, pool, member string) ([]topology.Found, error)
	Undrain(ctx context.Context, pool, member string) ([]topology.Found, error)
	Reset(ctx context.Context, pools ...string) ([]string, error)
}

// Fleet is the proxies that are connected.
type Fleet interface {
	Proxies() []ads.ProxyStatus
}

// API serves the routes. It keeps no state of its own.
type API struct {
	Control  Control
	Fleet    Fleet
	Refusals *ads.Refusals
	Purges   Purges
	// Replicas is nil unless there are any.
	Replicas func() peers.Standing
	Journal  *observe.Journal
	Metrics  *observe.Metrics
	Guard    Guard
	Version  string
	Log      *slog.Logger
}

// Handler returns the handler of all routes.
func (a *API) Handler() http.Handler {
	mux := http.NewServeMux()
	for pattern, e := range map[string]endpoint{
		"GET /healthz":     a.alive,
		"GET /readyz":      a.ready,
		"GET /v1/status":   a.status,
		"GET /v1/pools":    a.pools,
		"GET /v1/proxies":  a.proxies,
		"GET /v1/snapshot": a.snapshot,
		"GET /v1/where":    a.whereOne,
		"POST /v1/where":   a.whereMany,
		"POST /v1/reload":  a.reload,
		"POST /v1/reset":   a.reset,
		"POST /v1/plan":    a.plan,
		"POST /v1/replay":  a.replay,

		"GET /v1/pools/{pool}/members/{member}/drain":    a.planDrain,
		"PUT /v1/pools/{pool}/members/{member}/drain":    a.drain,
		"DELETE /v1/pools/{pool}/members/{member}/drain": a.undrain,

		"POST /v1/pools/{pool}/members/{member}/emptied": a.emptied,

		"POST /v1/purges":     a.purgeMany,
		"GET /v1/purges/{id}": a.purgeStatus,

		"GET /monitoring/origin":   a.monitorOrigin,
		"GET /command/resetorigin": a.resetOrigin,
	} {
		mux.Handle(pattern, e)
	}
	mux.HandleFunc("GET /{$}", dashboard)
	mux.HandleFunc("GET /assets/{file}", dashboard)
	mux.HandleFunc("GET /v1/events", a.events)
	mux.Handle("GET /metrics", promhttp.HandlerFor(a.Metrics.Registry, promhttp.HandlerOpts{}))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		if err := a.Guard.admit(r); err != nil {
			writeError(w, err)
		} else if r.Method == methodPurge { // the mux would tidy the path
			endpoint(a.purgeOne).ServeHTTP(w, r)
		} else if _, pattern := mux.Handler(r); pattern == "" {
			unrouted(mux, w, r)
		} else {
			mux.ServeHTTP(w, r)
		}
	})
}

// unrouted gives the mux's 404 and 405 in JSON.
func unrouted(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete} {
		other := *r
		other.Method = method
		if _, pattern := mux.Handler(&other); pattern != "" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		writeError(w, fail(http.StatusNotFound, "there is no route %s; start at /v1/status", r.URL.Path))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	writeError(w, fail(http.StatusMethodNotAllowed, "%s does not take %s; use %s", r.URL.Path, r.Method, strings.Join(allowed, " or ")))
}

// endpoint answers with a value, which is sent as JSON, or with an error.
type endpoint func(*http.Request) (any, error)

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if value, err := e(r); err != nil {
		writeError(w, err)
	} else if unfinished, ok := value.(accepted); ok {
		writeJSON(w, http.StatusAccepted, unfinished.value)
	} else {
		writeJSON(w, http.StatusOK, value)
	}
}

// accepted is the answer of a call whose work goes on.
type accepted struct{ value any }

// Error is a failed call, as it is sent and as the client returns it.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	// URLs gives the reason for each URL that had a purge refused.
	URLs map[string]string `json:"urls,omitempty"`
}

func (e *Error) Error() string { return e.Message }

func fail(status int, format string, values ...any) error {
	return &Error{Status: status, Message: fmt.Sprintf(format, values...)}
}

func writeError(w http.ResponseWriter, err error) {
	failure := &Error{Status: http.StatusInternalServerError, Message: err.Error()}
	var refusal *purge.Refusal
	switch {
	case errors.As(err, &failure):
	case errors.As(err, &refusal):
		failure.Status, failure.URLs = flawStatus[refusal.Flaw], refusal.URLs
	case errors.Is(err, control.ErrStopped), errors.Is(err, control.ErrStarting), errors.Is(err, control.ErrAlone):
		failure.Status = http.StatusServiceUnavailable
	case errors.As(err, new(topology.NotFound)):
		failure.Status = http.StatusNotFound
	case errors.As(err, new(control.Refusal)):
		failure.Status = http.StatusConflict
	}
	switch failure.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests:
		w.Header().Set("Retry-After", "1")
	}
	writeJSON(w, failure.Status, failure)
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout)) // only a test's recorder has none
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // the caller has gone
}

// flagged reports whether a request's query turns an option on.
func flagged(r *http.Request, name string) bool {
	on, _ := strconv.ParseBool(r.URL.Query().Get(name))
	return on || r.URL.Query().Has(name) && r.URL.Query().Get(name) == ""
}

func readBody(r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(r.Body)
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, fail(http.StatusRequestEntityTooLarge, "the body is over %d MiB; split it into several calls", maxBody>>20)
	} else if err != nil {
		return nil, fail(http.StatusRequestTimeout, "the body did not arrive whole and in time; send it again")
	}
	return body, nil
}

// readJSON decodes a request's body strictly. The example goes into any error.
func readJSON(r *http.Request, into any, example string) error {
	body, err := readBody(r)
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(into); err == nil && decoder.More() {
		err = errors.New("it holds more than one value")
	}
	if err != nil {
		return fail(http.StatusBadRequest, "cannot read the body: %v; send JSON such as %s", err, example)
	}
	return nil
}
