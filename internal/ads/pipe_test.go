package ads

import (
	"context"
	"io"
	"slices"

	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"ringkeeper/internal/snapshot"
)

// pipe is a stream in memory, which carries bytes as the wire does.
type pipe struct {
	grpc.ServerStream
	ctx                 context.Context
	requests, responses chan []byte
	// ended has the server's error, once it has ended the stream.
	ended chan error
}

type (
	sotwStream  = grpc.GenericServerStream[discoveryv3.DiscoveryRequest, discoveryv3.DiscoveryResponse]
	deltaStream = grpc.GenericServerStream[discoveryv3.DeltaDiscoveryRequest, discoveryv3.DeltaDiscoveryResponse]
)

func (p *testServer) dial(ctx context.Context) *pipe {
	stream := &pipe{
		ctx:       ctx,
		requests:  make(chan []byte, 100),
		responses: make(chan []byte, 100),
		ended:     make(chan error, 1),
	}
	server := p.server
	if p.delta {
		go func() { stream.ended <- server.DeltaAggregatedResources(&deltaStream{ServerStream: stream}) }()
	} else {
		go func() { stream.ended <- server.StreamAggregatedResources(&sotwStream{ServerStream: stream}) }()
	}
	return stream
}

func (p *pipe) Context() context.Context { return p.ctx }

func (p *pipe) SendMsg(message any) error {
	data, err := Codec().Marshal(message)
	select {
	case p.responses <- data.Materialize():
		return err
	case <-p.ctx.Done():
		return io.EOF
	}
}

func (p *pipe) RecvMsg(message any) error {
	select {
	case data := <-p.requests:
		return Codec().Unmarshal(mem.BufferSlice{mem.SliceBuffer(data)}, message)
	case <-p.ctx.Done():
		return io.EOF
	}
}

func (p *pipe) send(message proto.Message) {
	data, _ := proto.Marshal(message)
	p.requests <- data
}

func (p *pipe) receive(into proto.Message) {
	if err := proto.Unmarshal(<-p.responses, into); err != nil {
		panic(err)
	}
}

// has returns the fakeEnvoy's resources of a type, by name.
func (m *fakeEnvoy) has(kind snapshot.Type) resources {
	has := resources{}
	byType := [snapshot.Types][]resources{{m.active, m.warming}, {m.endpoints}, {m.listeners}, {m.routes}}
	for _, table := range byType[kind] {
		for _, r := range table {
			has[r.Name] = r
		}
	}
	return has
}

// asDelta converts a state-of-the-world request to a delta request.
func (m *fakeEnvoy) asDelta(kind snapshot.Type, req *discoveryv3.DiscoveryRequest) *discoveryv3.DeltaDiscoveryRequest {
	without := func(names, others []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(others, name) })
	}
	delta := &discoveryv3.DeltaDiscoveryRequest{
		Node:                     req.Node,
		TypeUrl:                  req.TypeUrl,
		ResponseNonce:            req.ResponseNonce,
		ErrorDetail:              req.ErrorDetail,
		InitialResourceVersions:  map[string]string{},
		ResourceNamesSubscribe:   without(req.ResourceNames, m.subscribed[kind]),
		ResourceNamesUnsubscribe: without(m.subscribed[kind], req.ResourceNames),
	}
	if m.subscribed[kind] == nil {
		for name, r := range m.has(kind) {
			delta.InitialResourceVersions[name] = r.Version()
		}
	}
	m.subscribed[kind] = append([]string{}, req.ResourceNames...)
	return delta
}

// fromDelta receives a response, and returns with it the resources that it leaves in place.
func (m *fakeEnvoy) fromDelta() (*discoveryv3.DiscoveryResponse, resources) {
	delta := &discoveryv3.DeltaDiscoveryResponse{}
	m.stream.receive(delta)
	resp := &discoveryv3.DiscoveryResponse{
		TypeUrl:     delta.TypeUrl,
		Nonce:       delta.Nonce,
		VersionInfo: delta.SystemVersionInfo,
	}
	kept := resources{}
	for _, r := range delta.Resources {
		resp.Resources = append(resp.Resources, r.Resource)
	}
	if kind, _ := snapshot.TypeOf(delta.TypeUrl); isFullState(kind) {
		kept = m.has(kind)
		for _, name := range delta.RemovedResources {
			delete(kept, name)
		}
	} else if len(delta.RemovedResources) > 0 {
		m.t.Fatalf("told that %s %v do not exist", kind, delta.RemovedResources)
	}
	return resp, kept
}
