package snapshot

import (
	"sync"

	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"
)

// frames holds a resource's form on the wire under each protocol, once that is needed.
type frames [2]struct {
	once  sync.Once
	bytes mem.Buffer
}

// Frame returns the bytes of a response that holds this resource and nothing else.
// Every stream shares them.
func (r *Resource) Frame(delta bool) mem.Buffer {
	frame := &r.frames[0]
	if delta {
		frame = &r.frames[1]
	}
	frame.once.Do(func() { frame.bytes = mem.SliceBuffer(r.frame(delta)) })
	return frame.bytes
}

func (r *Resource) frame(delta bool) []byte {
	wrapped := &discoveryv3.Resource{Name: r.Name, Version: r.Version(), Resource: r.Body}
	if r.TTL > 0 {
		wrapped.Ttl = durationpb.New(r.TTL)
	}
	switch {
	case delta:
		return pack(&discoveryv3.DeltaDiscoveryResponse{Resources: []*discoveryv3.Resource{wrapped}}).Value
	case r.TTL > 0:
		return pack(&discoveryv3.DiscoveryResponse{Resources: []*anypb.Any{pack(wrapped)}}).Value
	}
	return pack(&discoveryv3.DiscoveryResponse{Resources: []*anypb.Any{r.Body}}).Value
}
