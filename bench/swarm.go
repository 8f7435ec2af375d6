package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"github.com/envoyproxy/go-control-plane/pkg/resource/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// fleetListener is the address, and so the name, of the fleet's listener. Nothing binds it.
const fleetListener = "127.0.0.1:8080"

// rawCodec passes bytes as they are, so that the swarm costs little beside the server.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(message any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(message.([]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, into any) error {
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	into.(func([]byte))(whole.ReadOnlyData())
	return nil
}

// fields returns the last value of each of the first fields of a message that has only text and messages.
func fields(message []byte) (values [7]string) {
	for len(message) > 0 {
		field, _, n := protowire.ConsumeTag(message)
		value, m := protowire.ConsumeBytes(message[n:])
		if message = message[n+m:]; int(field) < len(values) && len(value) < 200 {
			values[field] = string(value)
		}
	}
	return values
}

// receipt is one proxy's receiving of a response.
type receipt struct {
	at    time.Time
	bytes int
}

// swarm is simulated proxies, each on its own connection. They ask as Envoy does: for
// clusters, their endpoints, listeners and routes, and acknowledge with every name.
type swarm struct {
	addr string
	// synced hears of each proxy's first route table, and receipts of each later response.
	synced   chan error
	receipts chan receipt

	once  sync.Once
	names map[string][]byte // by type, encoded
}

func newSwarm(addr string) *swarm {
	return &swarm{addr: addr, synced: make(chan error, 1<<16), receipts: make(chan receipt, 1<<16)}
}

// join connects n proxies at once, which stay until ctx ends, and waits until they have everything.
func (s *swarm) join(ctx context.Context, n int) {
	for i := range n {
		go func() {
			if err := s.run(ctx, fmt.Sprint("proxy-", i)); ctx.Err() == nil {
				s.synced <- err
			}
		}()
	}
	for range n {
		check(await(ctx, s.synced))
	}
}

func await[T any](ctx context.Context, values <-chan T) T {
	select {
	case value := <-values:
		return value
	case <-ctx.Done():
		panic(abandoned{ctx.Err()})
	case <-time.After(2 * time.Minute):
		panic(abandoned{context.DeadlineExceeded})
	}
}

func (s *swarm) run(ctx context.Context, id string) error {
	conn, err := grpc.NewClient("passthrough:///"+s.addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(16<<20), grpc.WithStaticConnWindowSize(24<<20), // fixed, as Envoy's are
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawCodec{}), grpc.MaxCallRecvMsgSize(1<<30), grpc.WaitForReady(true)))
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
		discoveryv3.AggregatedDiscoveryService_StreamAggregatedResources_FullMethodName)
	if err != nil {
		return err
	}
	order := []string{resource.ClusterType, resource.EndpointType, resource.ListenerType, resource.RouteType}
	err = stream.SendMsg(encode(&discoveryv3.DiscoveryRequest{Node: &corev3.Node{Id: id, Cluster: "default"}, TypeUrl: order[0]}))
	for err == nil {
		var got [7]string
		var r receipt
		if err := stream.RecvMsg(func(response []byte) {
			r, got = receipt{time.Now(), len(response)}, fields(response)
			s.once.Do(func() { s.learn(response) })
		}); err != nil {
			return err
		}
		kind := got[4]
		err = stream.SendMsg(append(encode(&discoveryv3.DiscoveryRequest{TypeUrl: kind, VersionInfo: got[1], ResponseNonce: got[5]}), s.names[kind]...))
		switch {
		case len(order) == 0:
			s.receipts <- r
		case kind != order[0]:
		case len(order) == 1:
			order = nil
			s.synced <- nil
		case err == nil:
			order = order[1:]
			err = stream.SendMsg(append(encode(&discoveryv3.DiscoveryRequest{TypeUrl: order[0]}), s.names[order[0]]...))
		}
	}
	return err
}

func encode(m proto.Message) []byte { return must(proto.Marshal(m)) }

// learn reads the names of the endpoints from the first clusters to arrive.
func (s *swarm) learn(response []byte) {
	var clusters discoveryv3.DiscoveryResponse
	check(proto.Unmarshal(response, &clusters))
	var services []string
	for _, body := range slices.Backward(clusters.Resources) { // Envoy's are in no order
		var c clusterv3.Cluster
		check(body.UnmarshalTo(&c))
		services = append(services, c.GetEdsClusterConfig().GetServiceName())
	}
	s.names = map[string][]byte{
		resource.EndpointType: encode(&discoveryv3.DiscoveryRequest{ResourceNames: services}),
		resource.RouteType:    encode(&discoveryv3.DiscoveryRequest{ResourceNames: []string{fleetListener}}),
	}
}

// wave waits for n receipts. It returns the first, and the time from that to the last.
func (s *swarm) wave(ctx context.Context, n int) (first receipt, spread time.Duration) {
	receipts := make([]receipt, n)
	for i := range receipts {
		receipts[i] = await(ctx, s.receipts)
	}
	slices.SortFunc(receipts, func(a, b receipt) int { return a.at.Compare(b.at) })
	return receipts[0], receipts[n-1].at.Sub(receipts[0].at)
}
