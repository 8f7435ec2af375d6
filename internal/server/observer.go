package server

import (
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/observe/originlog"
)

// loopObserver passes what the loop learns to the metrics and the origin log.
type loopObserver struct {
	*observe.Metrics
	origins *originlog.Log
}

func (o loopObserver) Probed(t health.Target, r health.Result, pools []string) {
	o.Metrics.Probed(t, r, pools)
	o.origins.Probed(t, r, pools)
}

func (o loopObserver) Resolved(a discovery.Update) { o.origins.Resolved(a) }
