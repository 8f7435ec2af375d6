package ads

import (
	"context"
	"errors"
	"slices"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"github.com/envoyproxy/go-control-plane/pkg/cache/v3"
	"github.com/envoyproxy/go-control-plane/pkg/server/sotw/v3"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"

	"ringkeeper/internal/snapshot"
)

// StreamAggregatedResources serves a state-of-the-world stream. Each gets a
// go-control-plane server of its own, whose cache is the stream's session: a
// shared cache is not told which stream a request came from.
func (s *Server) StreamAggregatedResources(stream discoveryv3.AggregatedDiscoveryService_StreamAggregatedResourcesServer) error {
	session, err := s.open(stream.Context())
	if err != nil {
		return err
	}
	defer s.close(session)
	world := &world{session: session}
	return sotw.NewServer(stream.Context(), world, world, sotw.WithOrderedADS()).StreamHandler(stream, "")
}

// world speaks the state-of-the-world protocol for a session.
type world struct {
	*session
	// named is set for each type in which the client has ever given a name.
	named [snapshot.Types]bool
}

// OnStreamOpen completes sotw.Callbacks.
func (*world) OnStreamOpen(context.Context, int64, string) error { return nil }

// OnStreamClosed completes sotw.Callbacks.
func (*world) OnStreamClosed(int64, *corev3.Node) {}

// OnStreamRequest sees every request, even one whose nonce is too old to be answered.
func (w *world) OnStreamRequest(_ int64, req *discoveryv3.DiscoveryRequest) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.greetLocked(req.Node)
	kind, ours := snapshot.TypeOf(req.TypeUrl)
	if !ours {
		return nil
	}
	f := &w.proxy.feeds[kind]
	first := !f.open
	// No names at all means every name, but only until the client has given some.
	w.named[kind] = w.named[kind] || len(req.ResourceNames) > 0
	names, wildcard := req.ResourceNames, !w.named[kind]
	if slices.Contains(names, "*") {
		names, wildcard = nil, true
	}
	f.subscribe(wildcard && complete(kind), names)
	if first {
		w.proxy.resume(kind, req.VersionInfo, time.Now())
	}
	w.answerLocked(kind, req.ResponseNonce, req.ErrorDetail)
	return nil
}

// CreateWatch follows OnStreamRequest for a request that may be answered. By then
// the server has thrown away any response of the type that it had not yet written.
func (w *world) CreateWatch(req *cache.Request, _ cache.Subscription, out chan cache.Response) (func(), error) {
	kind, ours := snapshot.TypeOf(req.TypeUrl)
	if !ours {
		return func() {}, nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.proxy.unsend(kind)
	// The channel has room for a response of every type.
	w.watches[kind] = func(u *update) { out <- worldResponse(u) }
	w.advanceLocked()
	return func() { w.unwatch(kind) }, nil
}

// CreateDeltaWatch completes cache.ConfigWatcher.
func (*world) CreateDeltaWatch(*cache.DeltaRequest, cache.Subscription, chan cache.DeltaResponse) (func(), error) {
	return nil, errors.New("a delta request on a state-of-the-world stream")
}

// OnStreamResponse is told of each response just before it goes out.
func (w *world) OnStreamResponse(_ context.Context, _ int64, _ *discoveryv3.DiscoveryRequest, resp *discoveryv3.DiscoveryResponse) {
	kind, _ := snapshot.TypeOf(resp.TypeUrl)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.proxy.sent(kind, resp.Nonce)
	w.advanceLocked()
}

func worldResponse(u *update) cache.Response {
	resources := u.changed
	if complete(u.kind) {
		resources = u.set.All()
	}
	bodies := make([]*anypb.Any, len(resources))
	for i, r := range resources {
		if bodies[i] = r.Body; r.TTL > 0 {
			bodies[i], _ = anypb.New(&discoveryv3.Resource{Name: r.Name, Resource: r.Body, Ttl: durationpb.New(r.TTL)}) // plain data cannot fail
		}
	}
	return &cache.PassthroughResponse{
		Request:           &discoveryv3.DiscoveryRequest{TypeUrl: u.kind.URL()},
		DiscoveryResponse: &discoveryv3.DiscoveryResponse{TypeUrl: u.kind.URL(), VersionInfo: u.set.Version(), Resources: bodies},
	}
}
