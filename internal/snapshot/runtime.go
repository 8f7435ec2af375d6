package snapshot

import (
	"math"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	runtimev3 "github.com/envoyproxy/go-control-plane/envoy/service/runtime/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"

	"ringkeeper/envoy"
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
	switchedOn := s.openGates()
	for _, name := range s.layout.busyPools {
		if !s.topology.Pools[name].Busy.IsZero() {
			switchedOn = append(switchedOn, busyKey(name))
		}
	}
	s.runtime = runtime(switchedOn, sampleRate, false)
	s.runtime136 = runtime(switchedOn, sampleRate, true)
}

// onlyWith has a route match only while the runtime layer switches on a key.
func onlyWith(key string) *corev3.RuntimeFractionalPercent {
	return &corev3.RuntimeFractionalPercent{RuntimeKey: key, DefaultValue: &typev3.FractionalPercent{}}
}

// runtime returns the settings that hold only while a proxy hears from us.
//
// Ejection is off, because Envoy counts a reset or timeout that one request caused
// like a failed connection. When the layer expires, the proxy ejects members on its own,
// samples no request, takes no pool for busy, and closes its gates.
func runtime(switchedOn []string, sampleRate float64, envoy136 bool) *Set {
	layer := map[string]any{enforceEjections: 0}
	for _, key := range switchedOn {
		layer[key] = 100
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
