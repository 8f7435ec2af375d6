package server

import (
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/control"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/topology"
)

// reconnectGrace is how long after a restart the proxies are given to reconnect. Until then, a
// proxy that has not ACKed a hold may simply not be connected yet.
const reconnectGrace = 3 * time.Second

// purgeView tells the purge service what this server serves, and what its proxies have ACKed.
type purgeView struct {
	loop  *control.Loop
	fleet *ads.Server
	// reconnectedBy is when the connected proxies can be taken to be all of them.
	reconnectedBy time.Time
}

func (v purgeView) served() (*topology.Topology, *placement.Locator) {
	if state := v.loop.State(); state.Ready() {
		return state.Topology, state.Locator
	}
	return nil, nil
}

// acked reports whether every proxy has ACKed a fence. The loop must have applied that fence already.
func (v purgeView) acked(fence purge.Fence) bool {
	return time.Now().After(v.reconnectedBy) && v.fleet.Lagging(fence.Pool) == 0
}
