package snapshot

import (
	"errors"
	"fmt"

	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"ringkeeper/internal/topology"
)

// Revision is a cluster with the endpoints that it names.
type Revision struct {
	Cluster, Endpoints *Resource
	// ring is what they were made from, unless they come from the store.
	ring *topology.Ring
}

// Name is that of the endpoints, which no other revision shares.
func (r Revision) Name() string { return r.Endpoints.Name }

// Encode returns the revision's stored form: the cluster's length as a varint,
// then the two protobuf messages.
func (r Revision) Encode() []byte {
	return append(protowire.AppendBytes(nil, r.Cluster.Body.Value), r.Endpoints.Body.Value...)
}

// DecodeRevision reverses Encode. The result keeps hold of data.
func DecodeRevision(data []byte) (Revision, error) {
	body, n := protowire.ConsumeBytes(data)
	if n < 0 {
		return Revision{}, errors.New("a stored cluster is cut short")
	}
	var c clusterv3.Cluster
	if err := proto.Unmarshal(body, &c); err != nil {
		return Revision{}, fmt.Errorf("decoding a stored cluster: %w", err)
	}
	service := c.GetEdsClusterConfig().GetServiceName()
	return Revision{
		Cluster:   newResource(c.Name, &anypb.Any{TypeUrl: Clusters.URL(), Value: body}, service),
		Endpoints: newResource(service, &anypb.Any{TypeUrl: Endpoints.URL(), Value: data[n:]}),
	}, nil
}
