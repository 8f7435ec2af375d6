// Package ads delivers snapshots to proxies in a safe order, and knows what
// each one holds. Every proxy advances alone: clusters, endpoints, listeners,
// routes, and removals last.
package ads

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"ringkeeper/internal/snapshot"
)

// Server is the aggregated discovery service. It is safe for concurrent use.
type Server struct {
	discoveryv3.UnimplementedAggregatedDiscoveryServiceServer

	archive Archive
	meter   Meter
	log     *slog.Logger

	snapshot atomic.Pointer[snapshot.Snapshot]
	// ready is closed by the first Publish. Until then streams wait.
	ready chan struct{}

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
}

func (s *Server) list() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(make([]*session, 0, len(s.sessions)), maps.Keys(s.sessions))
}

// open starts a stream's session, once there is a whole snapshot to serve.
func (s *Server) open(ctx context.Context) (*session, error) {
	select {
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	case <-s.ready:
	}
	opened := &session{server: s, opened: time.Now(), proxy: proxy{archive: s.archive}}
	if client, ok := peer.FromContext(ctx); ok {
		opened.address = client.Addr.String()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions[opened] = struct{}{}
	return opened, nil
}

func (s *Server) close(closed *session) {
	closed.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, closed)
}
