package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	endpointv3 "github.com/envoyproxy/go-control-plane/envoy/config/endpoint/v3"
	datav3 "github.com/envoyproxy/go-control-plane/envoy/data/accesslog/v3"
	logv3 "github.com/envoyproxy/go-control-plane/envoy/service/accesslog/v3"
	loadv3 "github.com/envoyproxy/go-control-plane/envoy/service/load_stats/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/envoy"
	"ringkeeper/test/lab"
)

const (
	reportingProxies = 1000
	reportedPools    = 100
	reportedMembers  = 20
	// samplesPerProxy is each one's part of the 2,000 samples a second that xds asks of a large fleet.
	samplesPerProxy = 2
)

// loadReports measures xds while 1,000 proxies report requests to every member of 100 pools of 20.
// Each sample is of a URL that has not been seen before.
func loadReports(e *env) {
	const periods, period = 6, 20 * time.Second
	ctx, disconnect := context.WithCancel(e.ctx)
	defer disconnect()
	p := e.startControlPlane(ctx, "Ringkeeper", fleetFile(reportedPools, reportedPools, ""), reportingProxies)

	fleet := reportingFleet{addr: p.addr, report: encode(fullLoadReport())}
	group, ctx := errgroup.WithContext(ctx)
	for range reportingProxies {
		group.Go(func() error { return fleet.run(ctx) })
	}
	wait := func() {
		if !pause(ctx, period) {
			check(group.Wait())
			check(ctx.Err())
		}
	}
	wait() // until the reports have slowed down, and the windows are full

	heading("Seconds", "Reports a second", "Samples a second", "Cores", "Resident", "Heap in use")
	for i := range periods {
		fleet.reports.Store(0)
		fleet.samples.Store(0)
		before, began := cpu(p.pid), time.Now()
		wait()
		seconds := time.Since(began).Seconds()
		cores := (cpu(p.pid) - before).Seconds() / seconds
		perSecond := func(n *atomic.Int64) string { return fmt.Sprintf("%.0f", float64(n.Load())/seconds) }
		reports, samples := perSecond(&fleet.reports), perSecond(&fleet.samples)
		metrics := must(lab.Send(e.ctx, p.api, lab.Request{Host: p.api, URI: "/metrics"})).Body
		heap := metricValue(metrics, "go_memstats_heap_inuse_bytes") / (1 << 20)
		row(fmt.Sprint((i+1)*int(period.Seconds())), reports, samples, fmt.Sprintf("%.2f", cores),
			mebibytes(memory(p.pid, "VmRSS")), mebibytes(heap))
	}
}

// pause waits for a time, and reports whether ctx goes on.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// reportingFleet is the reporting side of the simulated proxies.
type reportingFleet struct {
	addr   string
	report []byte
	// reports and samples count what has been sent.
	reports, samples atomic.Int64
}

// run is one proxy. It returns when a stream fails, or ctx ends.
func (f *reportingFleet) run(ctx context.Context) error {
	pause(ctx, rand.N(4*time.Second)) // proxies do not start in step
	conn, err := dialAsProxy(f.addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return f.sendReports(ctx, conn) })
	group.Go(func() error { return f.sendSamples(ctx, conn) })
	return group.Wait()
}

// sendReports reports as often as the server asks.
func (f *reportingFleet) sendReports(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
		loadv3.LoadReportingService_StreamLoadStats_FullMethodName)
	if err != nil {
		return err
	}
	intervals := make(chan time.Duration, 16)
	go func() {
		read := func(message []byte) {
			var response loadv3.LoadStatsResponse
			if proto.Unmarshal(message, &response) == nil {
				intervals <- response.GetLoadReportingInterval().AsDuration()
			}
		}
		for {
			if stream.RecvMsg(read) != nil {
				return // the failure shows at the next send
			}
		}
	}()
	interval := time.Minute
	for {
		if err := stream.SendMsg(f.report); err != nil {
			return err
		}
		f.reports.Add(1)
		for due := false; !due; {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case interval = <-intervals:
			case <-time.After(interval):
				due = true
			}
		}
	}
}

func (f *reportingFleet) sendSamples(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true},
		logv3.AccessLogService_StreamAccessLogs_FullMethodName)
	if err != nil {
		return err
	}
	identifier := &logv3.StreamAccessLogsMessage_Identifier{LogName: envoy.SampleLog}
	for pause(ctx, time.Second/samplesPerProxy) {
		entries := &logv3.StreamAccessLogsMessage_HTTPAccessLogEntries{LogEntry: []*datav3.HTTPAccessLogEntry{randomSample()}}
		message, err := proto.Marshal(&logv3.StreamAccessLogsMessage{
			Identifier: identifier, LogEntries: &logv3.StreamAccessLogsMessage_HttpLogs{HttpLogs: entries},
		})
		if err != nil {
			return err
		}
		if err := stream.SendMsg(message); err != nil {
			return err
		}
		identifier = nil
		f.samples.Add(1)
	}
	return ctx.Err()
}

// fleetMember returns the address that fleetFile gives a member.
func fleetMember(pool, member int) *corev3.Address {
	return &corev3.Address{Address: &corev3.Address_SocketAddress{SocketAddress: &corev3.SocketAddress{
		Address:       fmt.Sprintf("127.%d.%d.%d", 1+pool/250, pool%250, 1+member),
		PortSpecifier: &corev3.SocketAddress_PortValue{PortValue: 6081},
	}}}
}

// fullLoadReport has every member busy. Like Envoy's, it begins with a list of all the proxy's extensions.
func fullLoadReport() *loadv3.LoadStatsRequest {
	report := &loadv3.LoadStatsRequest{Node: &corev3.Node{Id: "proxy"}}
	for i := range 400 {
		report.Node.Extensions = append(report.Node.Extensions, &corev3.Extension{
			Name: fmt.Sprint("envoy.filters.http.extension_", i), Category: "envoy.filters.http",
			TypeUrls: []string{"envoy.extensions.filters.http.extension.v3.Extension"},
		})
	}
	for pool := range reportedPools {
		cluster := &endpointv3.ClusterStats{ClusterName: fmt.Sprint("p", pool)}
		for member := range reportedMembers {
			address := fleetMember(pool, member)
			cluster.UpstreamLocalityStats = append(cluster.UpstreamLocalityStats, &endpointv3.UpstreamLocalityStats{
				Locality:            &corev3.Locality{SubZone: address.GetSocketAddress().GetAddress() + ":6081"},
				TotalIssuedRequests: 10, TotalSuccessfulRequests: 9, TotalErrorRequests: 1, TotalRequestsInProgress: 1,
				UpstreamEndpointStats: []*endpointv3.UpstreamEndpointStats{{
					Address:             address,
					TotalIssuedRequests: 10, TotalSuccessfulRequests: 9, TotalErrorRequests: 1, TotalRequestsInProgress: 1,
				}},
			})
		}
		report.ClusterStats = append(report.ClusterStats, cluster)
	}
	return report
}

func randomSample() *datav3.HTTPAccessLogEntry {
	pool := rand.N(reportedPools)
	site := fmt.Sprint("s", pool)
	return &datav3.HTTPAccessLogEntry{
		CommonProperties: &datav3.AccessLogCommon{
			UpstreamCluster:           fmt.Sprint("p", pool),
			UpstreamRemoteAddress:     fleetMember(pool, rand.N(reportedMembers)),
			RouteName:                 envoy.RouteName(site, 0),
			TimeToFirstUpstreamRxByte: durationpb.New(rand.N(100 * time.Millisecond)),
		},
		Request: &datav3.HTTPRequestProperties{
			RequestMethod: corev3.RequestMethod_GET, Authority: site + ".example.com", Path: fmt.Sprint("/files/", rand.Uint64()),
		},
		Response: &datav3.HTTPResponseProperties{
			ResponseCode: wrapperspb.UInt32(200), ResponseHeaders: map[string]string{"x-varnish": "32770 3", "age": "12"},
		},
	}
}
