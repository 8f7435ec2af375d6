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
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/observe/originlog"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/store"
	"ringkeeper/internal/traffic"
	"ringkeeper/internal/traffic/reports"
)

// parts is a server that is assembled but not yet running. Its fields are constant after assemble.
type parts struct {
	log      *slog.Logger
	metrics  *observe.Metrics
	origins  *originlog.Log
	fleet    *ads.Server
	traffic  *traffic.Tracker
	loop     *control.Loop
	services *grpc.Server
	api      *api.API
	// publisher is how snapshots reach the fleet.
	publisher *publisher
	// replica is nil on a single server.
	replica *replica.Replica
	// runPurges runs the purge service, or the replica, which runs one while it leads.
	runPurges func(context.Context) error
}

func assemble(o Options, db *store.Store) (*parts, error) {
	journal := &observe.Journal{}
	p := &parts{
		log:     slog.New(slog.NewMultiHandler(o.Log.Handler(), journal.Handler())),
		metrics: observe.NewMetrics(),
	}
	p.fleet = ads.NewServer(persist.Archive(db), p.metrics, p.log)
	p.publisher = newPublisher(p.fleet, !o.NoSampling, p.trafficPeers, func(s *traffic.Summary) { p.loop.ReportTraffic(s) })
	p.traffic = p.publisher.tracker
	guard, err := newGuard(o, p.log)
	if err != nil {
		return nil, err
	}
	p.api = &api.API{
		Fleet:    p.fleet,
		Refusals: &p.fleet.Refusals,
		Traffic:  p.traffic,
		Journal:  journal,
		Metrics:  p.metrics,
		Guard:    guard,
		Version:  o.Version,
		Log:      p.log,
	}
	p.services, err = newGRPC(o.TLS, &p.fleet.Refusals, p.log)
	if err != nil {
		return nil, err
	}
	if o.OriginLog != "" {
		p.origins, err = originlog.Open(o.OriginLog)
		if err != nil {
			return nil, err
		}
	}
	loopOptions, err := p.loopOptions(o, db)
	if err != nil {
		return nil, err
	}
	if len(o.Etcd.URLs) > 0 {
		err = p.assembleReplica(o, loopOptions, db)
	} else {
		err = p.assembleSingle(loopOptions, db)
	}
	if err != nil {
		return nil, err
	}
	p.registerServices()
	p.registerGauges(o.Version)
	return p, nil
}

// assembleSingle makes the control loop and the purge service of a server without etcd.
func (p *parts) assembleSingle(loopOptions control.Options, db *store.Store) error {
	loop, err := control.New(loopOptions)
	if err != nil {
		return err
	}
	p.loop = loop
	p.api.Control = loop
	if err := replica.Detach(db); err != nil {
		return fmt.Errorf("cannot take the state back from etcd: %w", err)
	}
	service, err := purge.New(p.purgeOptions(db))
	if err != nil {
		return err
	}
	p.api.Purges = service
	p.runPurges = func(ctx context.Context) error {
		service.Run(ctx)
		return nil
	}
	return nil
}

// assembleReplica makes the control loop of a replica. The API sees proxies and purges through the replica.
func (p *parts) assembleReplica(o Options, loopOptions control.Options, db *store.Store) error {
	dial, err := o.Etcd.dialer(p.log)
	if err != nil {
		return err
	}
	self := replica.New(replica.Options{
		Name:    o.Etcd.Replica,
		Version: o.Version,
		Dial:    dial,
		Prefix:  strings.TrimRight(o.Etcd.Prefix, "/"),
		Local:   db,
		Fleet:   p.fleet,
		Load:    p.traffic.InFlight,
		Traffic: p.traffic,
		Log:     p.log,
	})
	p.replica = self
	loopOptions.Load = self.Load
	loop, err := control.NewReplica(loopOptions, self)
	if err != nil {
		return err
	}
	p.loop = loop.Loop
	p.api.Control = loop
	self.Attach(loop, p.purgeOptions(db))
	p.api.Fleet = self
	p.api.Purges = self
	p.api.Replicas = self.Overview
	p.runPurges = self.Run
	return nil
}

func (p *parts) loopOptions(o Options, db *store.Store) (control.Options, error) {
	providers, err := discoveryProviders(o, p.log)
	if err != nil {
		return control.Options{}, err
	}
	return control.Options{
		Path:      o.File,
		Watch:     config.NewWatcher(o.File, p.log).Run,
		Read:      config.Beside(o.File),
		MaxMoved:  o.MaxMoved,
		Probe:     health.Probe,
		Discovery: providers,
		Load:      p.traffic.InFlight,
		Store:     db,
		Publish:   p.publisher.setSnapshot,
		Observer:  loopObserver{p.metrics, p.origins},
		Log:       p.log,
	}, nil
}

func (p *parts) purgeOptions(db *store.Store) purge.Options {
	view := purgeView{loop: p.loop, fleet: p.fleet}
	if persist.LastPoolFile(db) != nil { // so proxies may be on their way back
		view.restartedAt = time.Now()
	}
	return purge.Options{
		Store:    db,
		Served:   view.served,
		Apply:    p.loop.Receive,
		Unacked:  view.unacked,
		Sent:     p.metrics.PurgeSent,
		Finished: p.metrics.PurgeFinished,
		Log:      p.log,
	}
}

// registerServices puts ADS, health checking, load reporting and access logging on the xDS port.
func (p *parts) registerServices() {
	discoveryv3.RegisterAggregatedDiscoveryServiceServer(p.services, p.fleet)
	healthv1.RegisterHealthServer(p.services, readiness{loop: p.loop})
	loadv3.RegisterLoadReportingServiceServer(p.services,
		reports.LoadServer{Open: p.traffic.OpenLoadStream, Interval: p.traffic.ReportInterval})
	logv3.RegisterAccessLogServiceServer(p.services, reports.AccessLogServer{
		Failed: p.reportFailedTry, Sampled: p.traffic.AddSample,
		Erred: p.traffic.AddServerError, Refused: p.traffic.AddRefusedAsk,
	})
}

func (p *parts) trafficPeers() traffic.Peers {
	if p.replica == nil {
		return traffic.Peers{}
	}
	return p.replica.TrafficPeers()
}

// reportFailedTry passes on a proxy's report that a request to a member failed.
func (p *parts) reportFailedTry(try reports.FailedTry) {
	p.origins.Failed(try)
	p.traffic.AddFailedTry(try)
	p.metrics.TryFailed()
	suspect := control.Suspect{Pool: try.Pool, Address: try.Address}
	p.loop.Report(suspect)
	if try.Unreachable() {
		p.loop.ReportUnreachable(snapshot.ProxyID{Node: try.Proxy, IP: try.ProxyIP}, suspect)
	}
}

func (p *parts) registerGauges(version string) {
	p.metrics.Registry.MustRegister(observe.Gauges{
		Version:  version,
		State:    p.loop.State,
		Names:    p.loop.Names,
		Proxies:  p.fleet.Count,
		Purges:   p.api.Purges.Summary,
		Traffic:  p.traffic.Summary,
		Replicas: p.api.Replicas,
	})
}
