package api

import (
	"fmt"
	"net/http"
	"slices"

	"ringkeeper/internal/topology"
)

// Ordered is the answer to a drain or an undrain.
type Ordered struct {
	Members []OrderedMember `json:"members"`
	// Warnings names each pool that is left with nobody to serve.
	Warnings []string `json:"warnings,omitempty"`
}

// OrderedMember is a member as an order left it.
type OrderedMember struct {
	Pool string `json:"pool"`
	Member
}

// Reset is the answer to a reset.
type Reset struct {
	Pools []string `json:"pools"`
}

func (a *API) drain(r *http.Request) (any, error) {
	return a.ordered(a.Control.Drain(r.Context(), r.PathValue("pool"), r.PathValue("member")))
}

func (a *API) undrain(r *http.Request) (any, error) {
	return a.ordered(a.Control.Undrain(r.Context(), r.PathValue("pool"), r.PathValue("member")))
}

func (a *API) ordered(found []topology.Found, err error) (any, error) {
	answer := Ordered{Members: []OrderedMember{}}
	for _, f := range found {
		pool := a.Control.State().Topology.Pools[f.Pool]
		if pool == nil { // an edit came between
			continue
		}
		for _, m := range pool.Members {
			if f.Covers(m) {
				answer.Members = append(answer.Members, OrderedMember{f.Pool, showMember(m)})
			}
		}
		if !pool.Live {
			answer.Warnings = append(answer.Warnings, fmt.Sprintf("pool %s has too few members up to serve", f.Pool))
		}
	}
	return answer, err
}

func (a *API) reset(r *http.Request) (any, error) {
	named := slices.DeleteFunc(r.URL.Query()["pool"], func(pool string) bool { return pool == "" })
	pools, err := a.Control.Reset(r.Context(), named...)
	return Reset{pools}, err
}
