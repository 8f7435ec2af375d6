package observe

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"ringkeeper/internal/control"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/peers"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/topology"
)

// Gauges is a collector of how things stand at each scrape.
type Gauges struct {
	Version string
	State   func() *control.State
	Names   func(context.Context) (map[resolve.Query]resolve.Entry, error)
	// Proxies counts those that are connected to this server, and those of them in sync.
	Proxies func() (connected, synced int)
	Purges  func() purge.Summary
	// Replicas is nil unless there are any.
	Replicas func() peers.Standing
}

// gauge makes the samples of one metric.
type gauge func(value float64, labels ...string) prometheus.Metric

func newGauge(name, help string, labels ...string) gauge {
	desc := prometheus.NewDesc(prefix+name, help, labels, nil)
	return func(value float64, labels ...string) prometheus.Metric {
		return prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
}

var (
	buildInfo     = newGauge("build_info", "The server's version.", "version")
	lastReloadOK  = newGauge("last_reload_successful", "Whether the pool file on disk was accepted.")
	lastReload    = newGauge("last_reload_success_timestamp_seconds", "When the file being served was loaded.")
	stateSaved    = newGauge("state_saved", "Whether the state is whole, and being saved.")
	failedOpen    = newGauge("pool_failed_open", "Whether the pool serves in spite of its verdicts.", "pool")
	onStandby     = newGauge("pool_on_standby", "Whether the pool's standbys serve in place of its other members.", "pool")
	poolUp        = newGauge("pool_up", "Whether the pool can serve without failing open.", "pool")
	poolBusy      = newGauge("pool_busy", "Whether proxies answer revalidations in the pool's place.", "pool")
	memberState   = newGauge("member_state", "1 for the state that the member is in.", "pool", "member", "state")
	memberShare   = newGauge("member_share_ratio", "The member's part of its pool, by points.", "pool", "member")
	dnsAge        = newGauge("dns_answer_age_seconds", "Time since the name last had an address.", "name")
	proxies       = newGauge("proxies_connected", "Proxies connected to this server.")
	outOfSync     = newGauge("proxies_out_of_sync", "Those of them that have not accepted the newest state.")
	purgesPending = newGauge("purges_pending", "Purges that are not done.")
	purgeAge      = newGauge("purge_pending_age_seconds", "The age of the oldest of them.")
	alone         = newGauge("replica_alone", "Whether this replica cannot reach etcd.")
	filesDiffer   = newGauge("replica_files_differ", "Whether the live replicas serve different files.")
	replicaFile   = newGauge("replica_file_info", "The file that each live replica serves.", "replica", "hash")
	purgeDebts    = newGauge("purge_debts", "Purges that the pool's members have yet to carry out.", "pool")
)

// Describe names nothing, which makes this an unchecked collector.
func (Gauges) Describe(chan<- *prometheus.Desc) {}

// Collect completes prometheus.Collector.
func (g Gauges) Collect(out chan<- prometheus.Metric) {
	state, purges := g.State(), g.Purges()
	connected, synced := g.Proxies()
	out <- buildInfo(1, g.Version)
	out <- lastReloadOK(one(state.File.Error == ""))
	out <- stateSaved(one(state.StoreError == ""))
	out <- proxies(float64(connected))
	out <- outOfSync(float64(connected - synced))
	out <- purgesPending(float64(purges.Pending))
	out <- purgeAge(one(purges.Pending > 0) * time.Since(purges.Oldest).Seconds())
	var standing peers.Standing
	if g.Replicas != nil {
		standing = g.Replicas()
	}
	out <- alone(one(standing.Alone))
	out <- filesDiffer(one(standing.FilesDiffer()))
	for _, peer := range standing.Replicas {
		out <- replicaFile(1, peer.Name, peer.Hash)
	}
	if !state.Ready() {
		return
	}
	out <- lastReload(float64(state.File.LoadedAt.UnixMilli()) / 1000)
	for name, pool := range state.Topology.Pools {
		collectPool(out, name, pool, purges.Debts[name])
	}

	names, _ := g.Names(context.Background()) // there are none once the loop has stopped
	ages := map[string]float64{}
	for query, entry := range names {
		if !entry.Answered.IsZero() {
			ages[query.Name] = max(ages[query.Name], time.Since(entry.Answered).Seconds())
		}
	}
	for name, age := range ages {
		out <- dnsAge(age, name)
	}
}

func collectPool(out chan<- prometheus.Metric, name string, pool *topology.Pool, debts map[string]int) {
	out <- failedOpen(one(pool.FailedOpen), name)
	out <- onStandby(one(pool.OnStandby), name)
	out <- poolUp(one(pool.Live), name)
	if pool.Config.Busy != nil {
		out <- poolBusy(one(!pool.Busy.IsZero()), name)
	}
	if pool.Config.Purge != nil {
		sum := 0
		for _, n := range debts {
			sum += n
		}
		out <- purgeDebts(float64(sum), name)
	}
	shares := map[string]float64{}
	for i, share := range placement.NominalShares(pool) {
		shares[pool.Serving[i].Name] = share
	}
	for _, m := range pool.Members {
		out <- memberState(1, name, m.Name, string(m.State))
		out <- memberShare(shares[m.Name], name, m.Name)
	}
}

func one(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
