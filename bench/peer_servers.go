package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"github.com/envoyproxy/go-control-plane/pkg/cache/types"
	"github.com/envoyproxy/go-control-plane/pkg/cache/v3"
	"github.com/envoyproxy/go-control-plane/pkg/resource/v3"
	"github.com/envoyproxy/go-control-plane/pkg/server/v3"
	"google.golang.org/grpc"

	"ringkeeper/internal/config"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/topology"
)

// peerServerCommand has this program run another xDS server, in a process of its own.
const peerServerCommand = "-peer-server"

// peerServer builds an xDS server to compare with xds. The views differ in one EDS resource, named
// by changed. The returned function makes the server serve views[step%2].
type peerServer func(views [2]*snapshot.View, changed string) (*grpc.Server, func(step int))

var peerServers = map[string]peerServer{
	"SnapshotCache":         snapshotCache,
	"LinearCache":           linearCache,
	"A bare gRPC broadcast": broadcast,
}

// runPeerServer serves the resources of a pool file. Each request to its API takes the
// first member out, or puts it back.
func runPeerServer(name, file, xds, api string) error {
	cfg, _, err := config.Parse(file, must(config.Read(file)))
	check(err)
	var views [2]*snapshot.View
	for i, facts := range []topology.Facts{{}, topology.Assume(cfg.Pools["p0"].Members[0].Address.String())} {
		views[i] = snapshot.Build(facts.Of(cfg), nil).For("default")
	}
	service, change := peerServers[name](views, views[0][snapshot.Clusters].Get("p0").Needs[0])
	listener := must(net.Listen("tcp", xds))
	go func() { check(service.Serve(listener)) }()
	step := 0 // the benchmark makes one call at a time
	return http.ListenAndServe(api, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		step++
		change(step)
		fmt.Fprint(w, "{}")
	}))
}

// decoded returns a view's resources by type URL and name.
func decoded(view *snapshot.View) map[string]map[string]types.Resource {
	all := map[string]map[string]types.Resource{}
	for kind, set := range view[:snapshot.Secrets] {
		byName := map[string]types.Resource{}
		for _, r := range set.All() {
			byName[r.Name] = must(r.Body.UnmarshalNew())
		}
		all[snapshot.Type(kind).URL()] = byName
	}
	return all
}

func newADSServer(c cache.Cache) *grpc.Server {
	s := grpc.NewServer()
	discoveryv3.RegisterAggregatedDiscoveryServiceServer(s, server.NewServer(context.Background(), c, nil))
	return s
}

// byGroup gives all the proxies of a group one snapshot.
type byGroup struct{}

func (byGroup) ID(node *corev3.Node) string { return node.GetCluster() }

// snapshotCache uses go-control-plane's SnapshotCache in its cheapest way: all proxies
// share one snapshot, in which only the endpoints get a new version.
func snapshotCache(views [2]*snapshot.View, _ string) (*grpc.Server, func(int)) {
	c := cache.NewSnapshotCache(true, byGroup{}, nil)
	both := [2]map[string]map[string]types.Resource{decoded(views[0]), decoded(views[1])}
	change := func(step int) {
		next := &cache.Snapshot{}
		for url, byName := range both[step%2] {
			resources := cache.Resources{Version: "0", Items: map[string]types.ResourceWithTTL{}}
			for name, r := range byName {
				resources.Items[name] = types.ResourceWithTTL{Resource: r}
			}
			if url == resource.EndpointType {
				resources.Version = strconv.Itoa(step)
			}
			next.Resources[cache.GetResponseType(url)] = resources
		}
		check(c.SetSnapshot(context.Background(), "default", next))
	}
	change(0)
	return newADSServer(c), change
}

// linearCache uses one of go-control-plane's LinearCaches for each type.
func linearCache(views [2]*snapshot.View, changed string) (*grpc.Server, func(int)) {
	mux := &cache.MuxCache{
		Classify: func(r *cache.Request) string { return r.TypeUrl },
		Caches:   map[string]cache.Cache{},
	}
	for url, byName := range decoded(views[0]) {
		mux.Caches[url] = cache.NewLinearCache(url, cache.WithInitialResources(byName))
	}
	return newADSServer(mux), func(step int) {
		r := must(views[step%2][snapshot.Endpoints].Get(changed).Body.UnmarshalNew())
		check(mux.Caches[resource.EndpointType].(*cache.LinearCache).UpdateResource(changed, r))
	}
}

// broadcast is a lower bound for any gRPC server: it writes encoded bytes to every stream, and ignores ACKs.
func broadcast(views [2]*snapshot.View, changed string) (*grpc.Server, func(int)) {
	response := func(kind snapshot.Type, resources ...*snapshot.Resource) []byte {
		resp := &discoveryv3.DiscoveryResponse{TypeUrl: kind.URL(), VersionInfo: views[0][kind].Version(), Nonce: "1"}
		for _, r := range resources {
			resp.Resources = append(resp.Resources, r.Body)
		}
		return encode(resp)
	}
	whole := map[string][]byte{}
	for kind := range snapshot.Types {
		whole[kind.URL()] = response(kind, views[0][kind].All()...)
	}
	var streams sync.Map
	handle := func(_ any, stream grpc.ServerStream) error {
		streams.Store(stream, true)
		defer streams.Delete(stream)
		const typesSubscribed = 4 // CDS, EDS, LDS and RDS
		for answered := 0; answered < typesSubscribed; {
			var h header
			if err := stream.RecvMsg(func(request []byte) { h = readHeader(request) }); err != nil {
				return err
			}
			if h.nonce != "" { // an ACK
				continue
			}
			if err := stream.SendMsg(whole[h.typeURL]); err != nil {
				return err
			}
			answered++
		}
		for {
			if err := stream.RecvMsg(func([]byte) {}); err != nil {
				return err
			}
		}
	}
	s := grpc.NewServer(grpc.ForceServerCodecV2(rawCodec{}), grpc.UnknownServiceHandler(handle),
		grpc.StaticStreamWindowSize(256<<10), grpc.StaticConnWindowSize(1<<20))
	return s, func(step int) {
		update := response(snapshot.Endpoints, views[step%2][snapshot.Endpoints].Get(changed))
		for stream := range streams.Range {
			_ = stream.(grpc.ServerStream).SendMsg(update) // a proxy that misses it ends the benchmark
		}
	}
}
