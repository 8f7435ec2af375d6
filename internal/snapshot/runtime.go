package snapshot

import (
	"math"
	"time"

	runtimev3 "github.com/envoyproxy/go-control-plane/envoy/service/runtime/v3"

	"ringkeeper/envoy"
	"ringkeeper/internal/topology"
)

// RuntimeTTL is how long a proxy keeps the runtime layer without being sent it again.
const RuntimeTTL = 6 * time.Second

// enforceEjections is Envoy's key for the percentage of detected outliers that it ejects.
const enforceEjections = "outlier_detection.enforcing_consecutive_5xx"

// omitStuckRequests is the feature by which Envoy 1.36 leaves a member out of a load report
// unless a request to it began since the last one. Releases without it log an error if it is set.
const omitStuckRequests = "envoy.reloadable_features.report_load_with_rq_issued"

// Sampling returns a copy of the snapshot in which ForProxy has proxies sample a share of their requests.
func (s *Snapshot) Sampling(rate float64) *Snapshot {
	next := *s
	next.setRuntime(rate)
	return &next
}

func (s *Snapshot) setRuntime(sampleRate float64) {
	s.runtime = runtime(s.topology, s.layout.busyPools, sampleRate, false)
	s.runtime136 = runtime(s.topology, s.layout.busyPools, sampleRate, true)
}

// runtime returns the settings that hold only while a proxy hears from us.
//
// Ejection is off, because Envoy counts a reset or timeout that one request caused
// like a failed connection. The routes that answer revalidations for a busy pool are on. When the layer
// expires, the proxy ejects members on its own, takes no pool for busy, and samples no request.
func runtime(t *topology.Topology, pools []string, sampleRate float64, envoy136 bool) *Set {
	layer := map[string]any{enforceEjections: 0}
	for _, name := range pools {
		if !t.Pools[name].Busy.IsZero() {
			layer[busyKey(name)] = 100
		}
	}
	if envoy136 {
		layer[omitStuckRequests] = false
	}
	unsampled := runtimeResource(layer)
	if sampleRate > 0 {
		layer[sampleKey] = math.Ceil(sampleRate * 1e6)
	}
	r := runtimeResource(layer)
	r.RoutingHash = unsampled.Hash
	return NewSet([]*Resource{r})
}

func runtimeResource(layer map[string]any) *Resource {
	r := newResource(envoy.RuntimeLayer, pack(&runtimev3.Runtime{Name: envoy.RuntimeLayer, Layer: object(layer)}))
	r.TTL = RuntimeTTL
	return r
}
