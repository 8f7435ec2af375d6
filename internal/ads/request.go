package ads

import (
	"cmp"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"ringkeeper/internal/snapshot"
)

const (
	// maxNames bounds the names of one type that a proxy asks for. It is twice the limit on pools.
	maxNames = 200_000
	// maxReason bounds the bytes that are kept of a NACK's message.
	maxReason = 4096
	// wildcardName subscribes to every resource of a type.
	wildcardName = "*"
)

var errTooManyNames = status.Errorf(codes.ResourceExhausted, "more than %d names of one type", maxNames)

// request is an xDS request under either protocol.
type request struct {
	// node is needed only in a stream's first request.
	node    *corev3.Node
	typeURL string
	// nonce is that of the update which the request answers, if any.
	nonce string
	// rejection is empty for an ACK, and gives the reason for a NACK.
	rejection string
	// subscribe applies the request's names to the proxy's subscription.
	subscribe func(p *proxy, kind snapshot.Type, now time.Time) error
}

func isWildcard(name string) bool { return name == wildcardName }

// rejectionReason returns the message of a request's error detail. It is empty only if there is no detail.
func rejectionReason(detail *statuspb.Status) string {
	if detail == nil {
		return ""
	}
	return cmp.Or(detail.Message, "no reason given")
}
