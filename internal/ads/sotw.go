package ads

import (
	"cmp"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"ringkeeper/internal/snapshot"
)

// StreamAggregatedResources serves a state-of-the-world (SotW) stream.
func (s *Server) StreamAggregatedResources(
	stream discoveryv3.AggregatedDiscoveryService_StreamAggregatedResourcesServer,
) error {
	return s.serve(stream, false, receiveSotW)
}

// receiveSotW reads one state-of-the-world request, and has the session handle it.
func receiveSotW(s *session) error {
	// gRPC would replace the status of an error that came through its codec.
	var handleErr error
	readErr := s.stream.RecvMsg(func(message []byte) error {
		needNode := s.node == nil // only this goroutine sets node
		req, err := parseSotW(message, needNode)
		if err != nil {
			return err
		}
		handleErr = s.handle(req)
		return nil
	})
	return cmp.Or(readErr, handleErr)
}

// The field numbers of DiscoveryRequest.
const (
	requestVersion = 1 + iota
	requestNode
	requestNames
	requestType
	requestNonce
	requestError
)

// sotwNames is the list of names in a DiscoveryRequest. Every ACK repeats the
// whole list, so it is decoded only when its hash differs from the last one.
type sotwNames struct {
	message []byte
	count   int
	// hash does not depend on the order of the names.
	hash uint64
}

func (n sotwNames) decode() []string {
	names := make([]string, 0, n.count)
	// parseSotW has read the same bytes without error.
	_ = eachBytesField(n.message, func(field protowire.Number, value []byte) {
		if field == requestNames {
			names = append(names, string(value))
		}
	})
	return names
}

// parseSotW reads a DiscoveryRequest in place. The result is valid only as long as message is.
func parseSotW(message []byte, needNode bool) (request, error) {
	var req request
	var version, node, errorDetail []byte
	names := sotwNames{message: message}
	err := eachBytesField(message, func(field protowire.Number, value []byte) {
		switch field {
		case requestVersion:
			version = value
		case requestNode:
			node = value
		case requestNames:
			names.count++
			names.hash += xxhash.Sum64(value)
		case requestType:
			req.typeURL = string(value)
		case requestNonce:
			req.nonce = string(value)
		case requestError:
			errorDetail = value
		}
	})
	if err != nil {
		return request{}, err
	}
	if needNode {
		req.node = &corev3.Node{}
		if err := proto.Unmarshal(node, req.node); err != nil {
			return request{}, err
		}
	}
	if errorDetail != nil {
		detail := &status.Status{}
		if err := proto.Unmarshal(errorDetail, detail); err != nil {
			return request{}, err
		}
		req.rejection = rejectionReason(detail)
	}
	req.subscribe = func(p *proxy, kind snapshot.Type, now time.Time) error {
		return p.subscribeSotW(kind, names, version, now)
	}
	return req, nil
}

// subscribeSotW replaces the names that the proxy wants by those of a request.
func (p *proxy) subscribeSotW(kind snapshot.Type, names sotwNames, version []byte, now time.Time) error {
	sub := &p.subs[kind]
	first := !sub.open
	if !first && names.hash == sub.namesHash {
		return nil
	}
	if names.count > maxNames {
		return errTooManyNames
	}
	sub.namesHash = names.hash
	if names.count > 0 {
		sub.everNamed = true
	}
	list := names.decode()
	// An empty list means every name, but only until the client has given some.
	wildcard := !sub.everNamed || slices.Contains(list, wildcardName)
	list = slices.DeleteFunc(list, isWildcard)
	sub.subscribe(wildcard && isFullState(kind), list, p.view[kind])
	if first {
		p.resume(kind, string(version), now)
		sub.awaitExpiring()
	}
	return nil
}
