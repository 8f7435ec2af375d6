package ads

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	"google.golang.org/genproto/googleapis/rpc/status"

	"ringkeeper/internal/snapshot"
)

// session gives one stream's proxy a clock, a lock and a way out.
type session struct {
	server  *Server
	address string
	opened  time.Time

	mu    sync.Mutex // guards the rest
	node  *identity  // nil until the first request
	proxy proxy
	// watches holds, for each type that may be answered now, a function that
	// queues the response without blocking. Each is good for one response.
	watches [snapshot.Types]func(*update)
	timer   *time.Timer
	closed  bool
}

// identity is what a proxy says of itself.
type identity struct{ id, group, version string }

// greetLocked takes the node from a stream's first request.
func (s *session) greetLocked(node *corev3.Node) {
	if s.node != nil {
		return
	}
	s.node = &identity{id: node.GetId(), group: node.GetCluster(), version: node.GetUserAgentVersion()}
	if v := node.GetUserAgentBuildVersion().GetVersion(); v != nil {
		s.node.version = fmt.Sprintf("%d.%d.%d", v.MajorNumber, v.MinorNumber, v.Patch)
	}
	s.proxy.view = s.server.snapshot.Load().For(s.node.group)
	s.log().Info("proxy connected", "group", s.node.group, "envoy", s.node.version, "address", s.address)
}

func (s *session) log() *slog.Logger { return s.server.log.With("proxy", s.node.id) }

// answerLocked passes on a proxy's word on an update, and logs a rejection.
func (s *session) answerLocked(kind snapshot.Type, nonce string, rejection *status.Status) {
	reason := ""
	if rejection != nil {
		reason = cmp.Or(rejection.Message, "no reason given")
	}
	u := s.proxy.feeds[kind].flight
	if !s.proxy.answer(kind, nonce, reason, time.Now()) {
		return
	}
	if s.server.meter.Answered(kind, reason == "", time.Since(u.made)); reason != "" {
		s.log().Error("proxy rejected an update", "type", kind.String(), "reason", reason)
	}
}

// refresh takes up the newest snapshot, and sends what has become safe to send.
func (s *session) refresh() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.advanceLocked()
}

func (s *session) advanceLocked() {
	if s.node == nil || s.closed {
		return
	}
	s.proxy.view = s.server.snapshot.Load().For(s.node.group)
	now := time.Now()
	for kind := range snapshot.Types {
		if send := s.watches[kind]; send != nil {
			if u := s.proxy.next(kind, now); u != nil {
				s.watches[kind] = nil
				send(u)
				s.server.meter.Pushed(kind)
			}
		}
	}
	switch wake := s.proxy.wake(now); {
	case wake.IsZero():
	case s.timer == nil:
		s.timer = time.AfterFunc(wake.Sub(now), s.refresh)
	default:
		s.timer.Reset(wake.Sub(now))
	}
}

func (s *session) unwatch(kind snapshot.Type) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watches[kind] = nil
}

func (s *session) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	if s.timer != nil {
		s.timer.Stop()
	}
	if s.node != nil {
		s.log().Info("proxy disconnected")
	}
}
