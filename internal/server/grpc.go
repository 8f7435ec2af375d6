package server

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
)

func newGRPC() *grpc.Server {
	return grpc.NewServer(
		// A dead stream is found within 30 s. Proxies may ping more often than
		// gRPC's default of once in five minutes.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 20 * time.Second, Timeout: 10 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	)
}

// serveGRPC accepts proxies on l until ctx ends.
func serveGRPC(ctx context.Context, l net.Listener, server *grpc.Server) error {
	defer server.Stop()
	defer context.AfterFunc(ctx, server.Stop)()
	if err := server.Serve(l); ctx.Err() == nil {
		return err
	}
	return nil
}
