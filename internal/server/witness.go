package server

import (
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/originlog"
	"ringkeeper/internal/resolve"
)

// witness passes what the loop learns to the metrics and the origin log.
type witness struct {
	*observe.Metrics
	origins *originlog.Log
}

func (w witness) Probed(t health.Target, r health.Result, pools []string) {
	w.Metrics.Probed(t, r, pools)
	w.origins.Probed(t, r, pools)
}

func (w witness) Resolved(a resolve.Answer) { w.origins.Resolved(a) }
