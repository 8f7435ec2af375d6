// Package ads delivers snapshots to proxies in a safe order, and knows what
// each one holds. Every proxy advances alone: clusters, endpoints, listeners,
// routes, and removals last.
package ads

import (
	"errors"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"ringkeeper/internal/snapshot"
)

// Server is the aggregated discovery service. It is safe for concurrent use. The gRPC
// server that it is registered with must use Codec.
type Server struct {
	discoveryv3.UnimplementedAggregatedDiscoveryServiceServer

	// Refusals lists the proxies that a certificate keeps out. Whoever does the TLS handshakes adds to it too.
	Refusals Refusals

	archive Archive
	meter   Meter
	log     *slog.Logger

	snapshot atomic.Pointer[snapshot.Snapshot]
	// ready is closed by the first Publish. Until then streams wait.
	ready chan struct{}

	activity atomic.Uint64

	mu       sync.Mutex // guards sessions
	sessions map[*session]struct{}
}

// Meter is told of each update, and of the proxy's word on it. It must not block.
type Meter interface {
	Pushed(snapshot.Type)
	Answered(kind snapshot.Type, accepted bool, took time.Duration)
}

// NewServer returns a server with nothing to serve yet.
func NewServer(archive Archive, meter Meter, log *slog.Logger) *Server {
	return &Server{archive: archive, meter: meter, log: log, ready: make(chan struct{}), sessions: map[*session]struct{}{}}
}

// Publish makes a snapshot the one that all proxies move towards. It waits for
// none of them.
func (s *Server) Publish(next *snapshot.Snapshot) {
	if s.snapshot.Swap(next) == nil {
		close(s.ready)
	}
	for _, session := range s.list() {
		session.refresh()
	}
	s.activity.Add(1)
}

// Activity returns a number that changes whenever Proxies may have.
func (s *Server) Activity() uint64 { return s.activity.Load() }

func (s *Server) list() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(make([]*session, 0, len(s.sessions)), maps.Keys(s.sessions))
}

// serve runs one stream. receive reads a request, and passes it to the session.
func (s *Server) serve(stream grpc.ServerStream, delta bool, receive func(*session) error) error {
	ctx := stream.Context()
	select { // nothing is served before there is a whole snapshot
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	case <-s.ready:
	}
	opened := &session{server: s, opened: time.Now(), proxy: proxy{archive: s.archive, delta: delta}, outbox: make(chan *update, snapshot.Types)}
	if client, ok := peer.FromContext(ctx); ok {
		opened.address, opened.groups = client.Addr.String(), certifiedGroups(client.AuthInfo)
	}
	s.mu.Lock()
	s.sessions[opened] = struct{}{}
	s.mu.Unlock()
	defer s.close(opened)

	go opened.transmit(stream) // ends with the session, or else with the stream
	for {
		if err := receive(opened); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (s *Server) close(closed *session) {
	closed.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, closed)
	s.activity.Add(1)
}
