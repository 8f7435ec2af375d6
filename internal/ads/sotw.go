package ads

import (
	"cmp"
	"errors"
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

// StreamAggregatedResources serves a state-of-the-world stream.
func (s *Server) StreamAggregatedResources(stream discoveryv3.AggregatedDiscoveryService_StreamAggregatedResourcesServer) error {
	return s.serve(stream, false, renewing(stream.Context(), func(session *session) (refusal error) {
		err := stream.RecvMsg(reader(func(message []byte) error {
			e, err := readWorld(message, session.node == nil) // only this goroutine sets node
			if err == nil {
				refusal = session.hear(e)
			}
			return err
		}))
		return cmp.Or(err, refusal)
	}))
}

// The fields of DiscoveryRequest.
const (
	requestVersion = 1 + iota
	requestNode
	requestNames
	requestType
	requestNonce
	requestError
)

// readWorld reads a DiscoveryRequest. The result is good only as long as the message.
func readWorld(message []byte, first bool) (e exchange, err error) {
	var version, node, rejection []byte
	var digest uint64 // of the names, in any order
	names := 0
	if err := eachText(message, func(field protowire.Number, value []byte) {
		switch field {
		case requestVersion:
			version = value
		case requestNode:
			node = value
		case requestNames:
			digest, names = digest+xxhash.Sum64(value), names+1
		case requestType:
			e.typeURL = string(value)
		case requestNonce:
			e.nonce = string(value)
		case requestError:
			rejection = value
		}
	}); err != nil {
		return e, err
	}
	if first {
		e.node = &corev3.Node{}
		err = proto.Unmarshal(node, e.node)
	}
	if rejection != nil {
		detail := &status.Status{}
		err = errors.Join(err, proto.Unmarshal(rejection, detail))
		e.rejection = reasonIn(detail)
	}

	e.subscribe = func(p *proxy, kind snapshot.Type, now time.Time) error {
		f := &p.feeds[kind]
		if f.open && digest == f.digest {
			return nil
		} else if names > maxNames {
			return errTooManyNames
		}
		opening, list := !f.open, namesIn(message, names)
		// No names at all means every name, but only until the client has given some.
		f.digest, f.named = digest, f.named || names > 0
		wildcard := !f.named || slices.Contains(list, "*")
		f.subscribe(wildcard && complete(kind), slices.DeleteFunc(list, isWildcard), p.view[kind])
		if opening {
			p.resume(kind, string(version), now)
			f.oweExpiring()
		}
		return nil
	}
	return e, err
}

func namesIn(message []byte, n int) []string {
	names := make([]string, 0, n)
	_ = eachText(message, func(field protowire.Number, value []byte) { // it has been read once
		if field == requestNames {
			names = append(names, string(value))
		}
	})
	return names
}

func isWildcard(name string) bool { return name == "*" }

func reasonIn(rejection *status.Status) string {
	if rejection == nil {
		return ""
	}
	return cmp.Or(rejection.Message, "no reason given")
}
