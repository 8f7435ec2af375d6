package api

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"ringkeeper/internal/topology"
)

// Pools is the answer of /v1/pools.
type Pools struct {
	Pools []Pool `json:"pools"`
}

// Pool is a pool as the API shows it.
type Pool struct {
	Name string `json:"name"`
	// Balance is "compound" for a pool of pools.
	Balance    string   `json:"balance"`
	FailedOpen bool     `json:"failed_open"`
	OnStandby  bool     `json:"on_standby,omitempty"`
	Busy       bool     `json:"busy,omitempty"`
	Members    []Member `json:"members"`
	Children   []Child  `json:"children,omitempty"`
}

// Member is a member as the API shows it.
type Member struct {
	Name    string         `json:"name"`
	Address string         `json:"address"`
	Weight  float64        `json:"weight"`
	State   topology.State `json:"state"`
	Reason  string         `json:"reason"`
	Since   time.Time      `json:"since"`
	// Standby is set for a member listed as one, whether or not it serves.
	Standby bool `json:"standby,omitempty"`
	// Source is the name in the file that the address was resolved from.
	Source string `json:"source,omitempty"`
	// StaleSince is when that name last had an answer, while it cannot be renewed.
	StaleSince time.Time `json:"stale_since,omitzero"`
}

// Child is a part of a compound pool.
type Child struct {
	Name   string  `json:"name"`
	Weight float64 `json:"weight"`
	// Serving is set while the child holds its slots.
	Serving bool `json:"serving"`
}

func (a *API) pools(*http.Request) (any, error) {
	answer := Pools{Pools: []Pool{}}
	if t := a.Control.State().Topology; t != nil {
		for _, name := range slices.Sorted(maps.Keys(t.Pools)) {
			answer.Pools = append(answer.Pools, showPool(t.Pools[name]))
		}
	}
	return answer, nil
}

func showPool(pool *topology.Pool) Pool {
	cfg := pool.Config
	shown := Pool{Name: cfg.Name, Balance: string(cfg.Balance), FailedOpen: pool.FailedOpen, OnStandby: pool.OnStandby, Busy: !pool.Busy.IsZero(), Members: []Member{}}
	for _, m := range pool.Members {
		shown.Members = append(shown.Members, showMember(m))
	}
	for _, child := range cfg.Children {
		shown.Balance = "compound"
		shown.Children = append(shown.Children, Child{child.Name, child.Weight, slices.Contains(pool.Children, child)})
	}
	return shown
}

func showMember(m topology.Member) Member {
	shown := Member{
		Name: m.Name, Address: m.ShownAddress(), Weight: m.Source.Weight, State: m.State, Reason: m.Reason, Since: m.Since, Standby: m.Standby,
	}
	if _, literal := m.Source.Address.Literal(); !literal {
		shown.Source = m.Source.Address.String()
	}
	if m.Stale != nil {
		shown.StaleSince = m.Stale.Since
		shown.Reason += fmt.Sprintf("; its address is stale, from an answer %s old: %s", time.Since(m.Stale.Since).Round(time.Second), m.Stale.Failure)
	}
	return shown
}
