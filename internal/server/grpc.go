package server

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/control"
)

// The limits of the xDS port. An Envoy has three streams, and sends a request for each update.
const (
	maxStreams              = 300_000
	maxStreamsPerConnection = 2048
	maxMessage              = 32 << 20
	requestRate             = 1000
	requestBurst            = 5000
)

func newGRPC(files TLSFiles, refusals *ads.Refusals, log *slog.Logger) (*grpc.Server, error) {
	options := []grpc.ServerOption{
		grpc.ForceServerCodecV2(ads.Codec()),
		grpc.StreamInterceptor(limiter()),
		grpc.MaxConcurrentStreams(maxStreamsPerConnection),
		grpc.MaxRecvMsgSize(maxMessage),
		grpc.ConnectionTimeout(20 * time.Second),
		// Buffers are most of the memory that a proxy costs. Fixed windows also avoid the pings that size them.
		grpc.ReadBufferSize(4 << 10),
		grpc.StaticStreamWindowSize(256 << 10),
		grpc.StaticConnWindowSize(1 << 20),
		// A dead stream is found within 20 s. Proxies may ping more often than
		// gRPC's default of once in five minutes.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	}
	if files != (TLSFiles{}) {
		config, err := files.mutual(log)
		if err != nil {
			return nil, err
		}
		options = append(options, grpc.Creds(watchHandshakes(config, refusals, log)))
	}
	return grpc.NewServer(options...), nil
}

// limiter bounds the streams, and slows down one that sends too many requests.
func limiter() grpc.StreamServerInterceptor {
	var open atomic.Int64
	return func(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		count := open.Add(1)
		defer open.Add(-1)
		if count > maxStreams {
			return status.Errorf(codes.ResourceExhausted, "this server has %d streams already", maxStreams)
		}
		return handler(service, rateLimitedStream{stream, rate.NewLimiter(requestRate, requestBurst)})
	}
}

type rateLimitedStream struct {
	grpc.ServerStream
	limit *rate.Limiter
}

func (s rateLimitedStream) RecvMsg(message any) error {
	if err := s.limit.Wait(s.Context()); err != nil {
		return status.FromContextError(err).Err()
	}
	return s.ServerStream.RecvMsg(message)
}

// readiness answers the health checks by which an Envoy chooses among replicas.
type readiness struct {
	healthv1.UnimplementedHealthServer
	loop *control.Loop
}

func (r readiness) Check(context.Context, *healthv1.HealthCheckRequest) (*healthv1.HealthCheckResponse, error) {
	if !r.loop.State().Ready() {
		return &healthv1.HealthCheckResponse{Status: healthv1.HealthCheckResponse_NOT_SERVING}, nil
	}
	return &healthv1.HealthCheckResponse{Status: healthv1.HealthCheckResponse_SERVING}, nil
}

// serveGRPC accepts proxies on l until ctx ends.
func serveGRPC(ctx context.Context, l net.Listener, server *grpc.Server) error {
	defer server.Stop()
	detach := context.AfterFunc(ctx, server.Stop)
	defer detach()
	err := server.Serve(l)
	if ctx.Err() == nil {
		return err
	}
	return nil
}
