package server

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	logv3 "github.com/envoyproxy/go-control-plane/envoy/service/accesslog/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	loadv3 "github.com/envoyproxy/go-control-plane/envoy/service/load_stats/v3"
	"google.golang.org/grpc"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/api"
	"ringkeeper/internal/config"
	"ringkeeper/internal/control"
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/originlog"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica"
	"ringkeeper/internal/reports"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
)

// parts is a server that is put together, and not yet running.
type parts struct {
	log      *slog.Logger
	metrics  *observe.Metrics
	origins  *originlog.Log
	fleet    *ads.Server
	loads    *reports.Loads
	loop     *control.Loop
	services *grpc.Server
	api      *api.API
	// runPurges runs the purge service, or the replica that may come to.
	runPurges func(context.Context) error
}

func assemble(o Options, db *store.Store) (p *parts, err error) {
	journal := &observe.Journal{}
	p = &parts{log: slog.New(slog.NewMultiHandler(o.Log.Handler(), journal.Handler())), metrics: observe.NewMetrics(), loads: reports.NewLoads()}
	p.fleet = ads.NewServer(control.Archive(db), p.metrics, p.log)
	p.api = &api.API{Fleet: p.fleet, Refusals: &p.fleet.Refusals, Journal: journal, Metrics: p.metrics, Version: o.Version, Log: p.log}
	if p.api.Guard, err = newGuard(o); err != nil {
		return nil, err
	}
	if p.services, err = newGRPC(o.TLS, &p.fleet.Refusals, p.log); err != nil {
		return nil, err
	}
	if o.OriginLog != "" {
		if p.origins, err = originlog.Open(o.OriginLog); err != nil {
			return nil, err
		}
	}
	if err := p.assembleCore(o, db); err != nil {
		return nil, err
	}

	discoveryv3.RegisterAggregatedDiscoveryServiceServer(p.services, p.fleet)
	healthv1.RegisterHealthServer(p.services, readiness{loop: p.loop})
	loadv3.RegisterLoadReportingServiceServer(p.services, p.loads)
	logv3.RegisterAccessLogServiceServer(p.services, reports.Tries{Failed: func(try reports.Try) {
		p.origins.Failed(try)
		p.metrics.Failed()
		suspect := control.Suspect{Pool: try.Pool, Address: try.Address}
		p.loop.Report(suspect)
		if try.Unreachable() {
			p.loop.ReportUnreachable(snapshot.ProxyID{Node: try.Proxy, IP: try.ProxyIP}, suspect)
		}
	}})
	p.metrics.Registry.MustRegister(observe.Gauges{
		Version: o.Version, State: p.loop.State, Names: p.loop.Names, Proxies: p.fleet.Count, Purges: p.api.Purges.Summary, Replicas: p.api.Replicas,
	})
	return p, nil
}

// assembleCore makes the loop and the purge service: on their own, or as a replica's.
func (p *parts) assembleCore(o Options, db *store.Store) error {
	names, err := resolver(o.DNS)
	if err != nil {
		return err
	}
	settings := control.Options{
		Path: o.File, Watch: config.NewWatcher(o.File, p.log).Run, Read: config.Beside(o.File), MaxMoved: o.MaxMoved,
		Probe: health.Probe, Lookup: names.Lookup, Load: p.loads.InFlight,
		Store: db, Publish: p.fleet.Publish, Witness: witness{p.metrics, p.origins}, Log: p.log,
	}
	var peer *replica.Replica
	if len(o.Etcd.URLs) > 0 {
		peer = replica.New(replica.Options{
			Name: o.Etcd.Replica, Version: o.Version, Dial: o.Etcd.dial, Prefix: strings.TrimRight(o.Etcd.Prefix, "/"),
			Local: db, Fleet: p.fleet, Load: p.loads.InFlight, Log: p.log,
		})
		settings.Peers, settings.Load = peer, peer.Load
	}
	if p.loop, err = control.New(settings); err != nil {
		return err
	}
	p.api.Control = p.loop

	seen := view{loop: p.loop, fleet: p.fleet}
	if control.HasServed(db) {
		seen.trusted = time.Now().Add(reconnection)
	}
	purges := purge.Options{
		Store: db, Served: seen.served, Apply: p.loop.Absorb, Shunned: seen.shunned,
		Sent: p.metrics.PurgeSent, Finished: p.metrics.PurgeFinished, Log: p.log,
	}
	if peer != nil {
		peer.Attach(p.loop, purges)
		p.api.Fleet, p.api.Purges, p.api.Replicas, p.runPurges = peer, peer, peer.Overview, peer.Run
		return nil
	}
	if err := replica.Detach(db); err != nil {
		return fmt.Errorf("cannot take the state back from etcd: %w", err)
	}
	service, err := purge.New(purges)
	p.api.Purges, p.runPurges = service, func(ctx context.Context) error { service.Run(ctx); return nil }
	return err
}
