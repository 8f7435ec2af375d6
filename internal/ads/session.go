package ads

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"ringkeeper/internal/snapshot"
)

const (
	// maxNames bounds the names of one type that a proxy asks for: twice the most pools.
	maxNames = 200_000
	// maxReason bounds what is kept of a rejection.
	maxReason = 4096
)

var errTooManyNames = status.Errorf(codes.ResourceExhausted, "more than %d names of one type", maxNames)

// session gives one stream's proxy a clock, a lock and a way out.
type session struct {
	server  *Server
	address string
	opened  time.Time
	// groups holds those that its certificate allows, or is empty for any.
	groups []string
	// outbox has room for one update of each type. Since no more is sent before an
	// answer, a proxy that stops reading costs that much, and later skips to the newest.
	outbox chan *update

	mu     sync.Mutex // guards the rest
	node   *identity  // nil until the first request
	proxy  proxy
	timer  *time.Timer
	closed bool
}

// exchange is a request under either protocol.
type exchange struct {
	// node is needed only in the first.
	node           *corev3.Node
	typeURL, nonce string
	// rejection is empty unless it rejects the update with that nonce.
	rejection string
	// subscribe brings the feed of a type up to date.
	subscribe func(p *proxy, kind snapshot.Type, now time.Time) error
}

// hear acts on a request. One for a type that we do not serve is never answered.
func (s *session) hear(e exchange) error {
	defer s.server.activity.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.node == nil {
		if err := s.greetLocked(e.node); err != nil {
			return err
		}
	}
	kind, ours := snapshot.TypeOf(e.typeURL)
	if !ours {
		return nil
	}
	now := time.Now()
	s.proxy.view = s.viewLocked()
	if err := e.subscribe(&s.proxy, kind, now); err != nil {
		return err
	}
	reason := clip(e.rejection, maxReason)
	if u := s.proxy.feeds[kind].flight; s.proxy.answer(kind, e.nonce, reason, now) {
		if s.server.meter.Answered(kind, reason == "", now.Sub(u.made)); reason != "" {
			s.log().Error("proxy rejected an update", "type", kind.String(), "reason", reason)
		}
	}
	return s.advanceLocked()
}

func (s *session) greetLocked(node *corev3.Node) error {
	who := identify(node)
	if len(s.groups) > 0 && !slices.Contains(s.groups, who.group) {
		s.server.log.Warn("proxy refused: its certificate is for another group", "proxy", who.id, "group", who.group, "address", s.address)
		s.server.Refusals.Add(s.address,
			fmt.Sprintf("proxy %q claims the group %q, but its certificate is for %q", who.id, who.group, s.groups),
			"change --group in its bootstrap, or add URI:ringkeeper://group/NAME for that group to its certificate")
		return status.Errorf(codes.PermissionDenied, "this certificate is for the groups %q, and not %q", s.groups, who.group)
	}
	s.server.Refusals.forget(s.address)
	s.node = who
	s.proxy.view = s.viewLocked()
	s.log().Info("proxy connected", "group", who.group, "envoy", who.version, "address", s.address)
	for _, flaw := range s.flawsLocked() {
		s.log().Warn("proxy cannot serve as it should", "reason", flaw)
	}
	return nil
}

func (s *session) flawsLocked() (flaws []string) {
	if s.node.tooOld {
		flaws = append(flaws, fmt.Sprintf("Envoy %s is older than 1.%d, and may reject its config or place keys wrongly: upgrade it", s.node.version, oldestMinor))
	}
	if len(s.proxy.view[snapshot.Listeners].All()) == 0 {
		flaws = append(flaws, fmt.Sprintf("no listener serves its group %q: add that to a listener's groups, or change its node.cluster", s.node.group))
	}
	return flaws
}

func (s *session) log() *slog.Logger { return s.server.log.With("proxy", s.node.id) }

// refresh takes up the newest snapshot, and sends what has become safe to send.
func (s *session) refresh() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.advanceLocked() // the proxy's next request ends its stream
}

func (s *session) advanceLocked() error {
	if s.node == nil || s.closed {
		return nil
	}
	s.proxy.view = s.viewLocked()
	now := time.Now()
	for kind := range snapshot.Types {
		if len(s.outbox) == cap(s.outbox) && s.proxy.feeds[kind].flight == nil {
			return status.Error(codes.ResourceExhausted, "the proxy answers updates that it has not read")
		}
		if u := s.proxy.next(kind, now); u != nil {
			s.outbox <- u
			s.server.meter.Pushed(kind)
		}
	}
	switch wake := s.proxy.wake(now); {
	case wake.IsZero():
	case s.timer == nil:
		s.timer = time.AfterFunc(wake.Sub(now), s.refresh)
	default:
		s.timer.Reset(wake.Sub(now))
	}
	return nil
}

// transmit writes the updates to the stream, in order. It alone waits for a slow proxy.
func (s *session) transmit(stream grpc.ServerStream) {
	for u := range s.outbox {
		if stream.SendMsg(encode(u, s.proxy.delta)) != nil {
			return // the stream has ended, and its reader will hear so
		}
	}
}

func (s *session) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	close(s.outbox)
	if s.timer != nil {
		s.timer.Stop()
	}
	if s.node != nil {
		s.log().Info("proxy disconnected")
	}
}
