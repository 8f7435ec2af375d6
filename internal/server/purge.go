package server

import (
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/control"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// reconnection is how long after a start the proxies are given to come back.
// Until then, that none has yet to acknowledge something means nothing.
const reconnection = 3 * time.Second

// view tells the purge service what this server and its proxies are doing.
type view struct {
	loop  *control.Loop
	fleet *ads.Server
	// trusted is when the proxies that are connected can be taken for all of them.
	trusted time.Time
}

func (v view) served() (*topology.Topology, *placement.Locator) {
	if state := v.loop.State(); state.Ready() {
		return state.Topology, state.Locator
	}
	return nil, nil
}

// shunned holds for a member whose hold the loop has already taken in.
func (v view) shunned(ref topology.Ref, _ topology.Hold) bool {
	return time.Now().After(v.trusted) && v.fleet.InStep(ref.Pool)
}
