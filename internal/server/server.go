// Package server wires the parts of `xds serve` together and runs them as one.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	logv3 "github.com/envoyproxy/go-control-plane/envoy/service/accesslog/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	loadv3 "github.com/envoyproxy/go-control-plane/envoy/service/load_stats/v3"
	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/api"
	"ringkeeper/internal/config"
	"ringkeeper/internal/control"
	"ringkeeper/internal/health"
	"ringkeeper/internal/observe"
	"ringkeeper/internal/originlog"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/reports"
	"ringkeeper/internal/store"
)

// Options are the settings of a server.
type Options struct {
	// File is the path of the pool file.
	File string
	// XDS and API are the addresses to listen on.
	XDS, API string
	// State is the state directory, or empty for the default.
	State string
	// DNS lists the servers to ask, or is empty for the system's.
	DNS []string
	// OriginLog is the path of the origin log, or empty for none.
	OriginLog string
	// Allow, PurgeAllow, APIHosts and TokenFile say who may call the API.
	Allow, PurgeAllow, APIHosts []string
	TokenFile                   string
	// TLS is that of the xDS port, or zero.
	TLS TLSFiles
	// Insecure allows addresses beyond loopback that nothing protects.
	Insecure bool
	// MaxMoved is nil for no limit.
	MaxMoved *float64
	Version  string
	Log      *slog.Logger
}

// Run serves until ctx ends or a part fails, and returns once all have stopped.
func Run(ctx context.Context, o Options) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	journal, metrics := &observe.Journal{}, observe.NewMetrics()
	o.Log = slog.New(slog.NewMultiHandler(o.Log.Handler(), journal.Handler()))
	if err := checkExposure(o); err != nil {
		return err
	}
	services, err := newGRPC(o.TLS, o.Log)
	if err != nil {
		return err
	}
	names, err := resolver(o.DNS)
	if err != nil {
		return err
	}
	guard, err := newGuard(o)
	if err != nil {
		return err
	}
	var origins *originlog.Log
	if o.OriginLog != "" {
		if origins, err = originlog.Open(o.OriginLog); err != nil {
			return err
		}
	}
	db, err := openStore(&o)
	if err != nil {
		return err
	}
	defer db.Close()
	if trouble := db.Trouble(); trouble != "" {
		o.Log.Error("trouble with the state; routing goes on", "problem", trouble)
	}
	fleet := ads.NewServer(control.Archive(db), metrics, o.Log)
	loads := reports.NewLoads()
	loop, err := control.New(control.Options{
		Path: o.File, Watch: config.NewWatcher(o.File, o.Log).Run, Probe: health.Probe, Lookup: names.Lookup,
		Read: config.Beside(o.File), Load: loads.InFlight, Store: db, Publish: fleet.Publish, MaxMoved: o.MaxMoved, Witness: witness{metrics, origins}, Log: o.Log,
	})
	if err != nil {
		return err
	}
	seen := view{loop: loop, fleet: fleet}
	if control.HasServed(db) {
		seen.trusted = time.Now().Add(reconnection)
	}
	purges, err := purge.New(purge.Options{
		Store: db, Served: seen.served, Apply: loop.Absorb, Shunned: seen.shunned, Sent: metrics.PurgeSent, Finished: metrics.PurgeFinished, Log: o.Log,
	})
	if err != nil {
		return err
	}

	xdsListener, err := listen("--xds", o.XDS)
	if err != nil {
		return err
	}
	defer xdsListener.Close()
	apiListener, err := listen("--api", o.API)
	if err != nil {
		return err
	}
	defer apiListener.Close()
	o.Log.Info("listening", "xds", xdsListener.Addr(), "api", apiListener.Addr(), "state", o.State, "version", o.Version)

	discoveryv3.RegisterAggregatedDiscoveryServiceServer(services, fleet)
	logv3.RegisterAccessLogServiceServer(services, reports.Tries{Failed: func(try reports.Try) {
		origins.Failed(try)
		metrics.Failed()
		loop.Report(control.Suspect{Pool: try.Pool, Address: try.Address})
	}})
	loadv3.RegisterLoadReportingServiceServer(services, loads)
	metrics.Registry.MustRegister(observe.Gauges{Version: o.Version, State: loop.State, Names: loop.Names, Proxies: fleet.Count, Purges: purges.Summary})
	routes := &api.API{Control: loop, Fleet: fleet, Purges: purges, Journal: journal, Metrics: metrics, Guard: guard, Version: o.Version, Log: o.Log}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return loop.Run(ctx) })
	group.Go(func() error { return serveGRPC(ctx, xdsListener, services) })
	group.Go(func() error { purges.Run(ctx); return nil })
	group.Go(func() error { origins.Run(ctx, o.Log); return nil })
	group.Go(func() error { return serveHTTP(ctx, apiListener, routes.Handler(), o.Log) })
	group.Go(func() error {
		for {
			select {
			case <-ctx.Done():
				return nil
			case <-hangups:
				origins.Reopen()
				_ = loop.Reload(ctx, false) // the loop logs a refusal
			}
		}
	})
	return group.Wait()
}

func openStore(o *Options) (db *store.Store, err error) {
	if o.State == "" {
		if o.State, err = store.DefaultDir(o.File); err != nil {
			return nil, err
		}
	}
	return store.Open(o.State)
}

func listen(flag, address string) (net.Listener, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; free the address, or give another as %s HOST:PORT", err, flag)
	}
	return l, nil
}

func serveHTTP(ctx context.Context, l net.Listener, handler http.Handler, log *slog.Logger) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       30 * time.Second,
		IdleTimeout:       time.Minute,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if errors.Is(server.Shutdown(grace), context.DeadlineExceeded) {
		return server.Close()
	}
	return nil
}
