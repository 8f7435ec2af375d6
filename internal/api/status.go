package api

import (
	"errors"
	"net/http"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/control"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/snapshot"
)

// Status is the answer of /v1/status.
type Status struct {
	Version string             `json:"version"`
	Ready   bool               `json:"ready"`
	File    control.FileStatus `json:"file"`
	Proxies struct {
		Connected int `json:"connected"`
		Synced    int `json:"synced"`
	} `json:"proxies"`
	Purges purge.Summary `json:"purges"`
}

// Proxies is the answer of /v1/proxies.
type Proxies struct {
	Proxies []ads.ProxyStatus `json:"proxies"`
}

func (a *API) alive(*http.Request) (any, error) {
	return map[string]bool{"alive": true}, nil
}

func (a *API) ready(*http.Request) (any, error) {
	_, err := a.readyState()
	return map[string]bool{"ready": true}, err
}

func (a *API) readyState() (*control.State, error) {
	state := a.Control.State()
	if !state.Ready() {
		return nil, control.ErrStarting
	}
	return state, nil
}

// status reads the state before the proxies, which got it first: a proxy that
// counts as synced holds the file named, or a newer one.
func (a *API) status(*http.Request) (any, error) {
	state := a.Control.State()
	status := Status{Version: a.Version, Ready: state.Ready(), File: state.File, Purges: a.Purges.Summary()}
	for _, proxy := range a.Fleet.Proxies() {
		status.Proxies.Connected++
		if proxy.Synced {
			status.Proxies.Synced++
		}
	}
	return status, nil
}

func (a *API) proxies(*http.Request) (any, error) {
	return Proxies{a.Fleet.Proxies()}, nil
}

func (a *API) snapshot(r *http.Request) (any, error) {
	state, err := a.readyState()
	if err != nil {
		return nil, err
	}
	types, err := snapshot.ParseTypes(r.URL.Query().Get("type"))
	if err != nil {
		return nil, fail(http.StatusBadRequest, "%v", err)
	}
	return state.Snapshot.Dump(r.URL.Query().Get("group"), types)
}

func (a *API) reload(r *http.Request) (any, error) {
	if err := a.Control.Reload(r.Context()); errors.Is(err, control.ErrStopped) {
		return nil, err
	} else if err != nil {
		return nil, fail(http.StatusUnprocessableEntity, "%v", err)
	}
	return a.status(r)
}
