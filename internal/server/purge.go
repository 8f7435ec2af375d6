package server

import (
	"fmt"
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/control"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
)

// reconnectGrace is how long after a restart the proxies are given to reconnect. Until then, a
// proxy that has not ACKed a hold may simply not be connected yet.
const reconnectGrace = 3 * time.Second

// purgeView tells the purge service what this server serves, and what its proxies have ACKed.
type purgeView struct {
	loop  *control.Loop
	fleet *ads.Server
	// restartedAt is zero unless proxies may be on their way back from before the server started.
	restartedAt time.Time
}

func (v purgeView) served() (*topology.Topology, *placement.Locator) {
	if state := v.loop.State(); state.Ready() {
		return state.Topology, state.Locator
	}
	return nil, nil
}

// unacked names the proxies that may not have a fence in effect. The loop must have applied that fence already.
func (v purgeView) unacked(fence purge.Fence) string {
	if time.Since(v.restartedAt) < reconnectGrace {
		return "the proxies that have yet to reconnect after the restart"
	}
	switch laggards := v.fleet.Laggards(fence.Pool); {
	case len(laggards) == 1:
		return fmt.Sprintf("proxy %q", laggards[0])
	case len(laggards) > 1:
		return fmt.Sprintf("proxy %q and %d more", laggards[0], len(laggards)-1)
	case v.mayAskUnseen(fence):
		return "a proxy that has just disconnected, and may pass asks for a few seconds more"
	}
	return ""
}

// mayAskUnseen reports whether a proxy that is not connected may still pass asks as it did before the fence.
func (v purgeView) mayAskUnseen(fence purge.Fence) bool {
	if top, _ := v.served(); top == nil || top.AskTime(fence.Pool) == 0 {
		return false
	}
	isRecent := func(t time.Time) bool { return time.Since(t) < snapshot.RuntimeTTL }
	return isRecent(time.Unix(0, fence.Since)) && (isRecent(v.restartedAt) || isRecent(v.fleet.LastDeparture()))
}
