package lab

import (
	"context"
	"fmt"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"github.com/envoyproxy/go-control-plane/pkg/resource/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// ConnectIdleProxies connects n simulated proxies to an xDS address.
// Each sends one CDS request, and never an ACK.
func (l *Lab) ConnectIdleProxies(ctx context.Context, addr string, n int) error {
	const streamsPerConnection = 50
	var conn *grpc.ClientConn
	for i := range n {
		if i%streamsPerConnection == 0 {
			next, err := grpc.NewClient("passthrough:///"+addr,
				grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
			if err != nil {
				return err
			}
			l.onClose(func() { next.Close() })
			conn = next
		}
		stream, err := discoveryv3.NewAggregatedDiscoveryServiceClient(conn).StreamAggregatedResources(ctx)
		if err != nil {
			return err
		}
		node := &corev3.Node{Id: fmt.Sprint("proxy-", i), Cluster: "default"}
		err = stream.Send(&discoveryv3.DiscoveryRequest{Node: node, TypeUrl: resource.ClusterType})
		if err != nil {
			return err
		}
	}
	return nil
}
