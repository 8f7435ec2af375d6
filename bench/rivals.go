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

// rivalCommand has this program run another xDS server, in a process of its own.
const rivalCommand = "-rival"

// rival serves one of two views, and returns a function that moves it to the other.
type rival func(views [2]*snapshot.View, changed string) (*grpc.Server, func(step int))

var rivals = map[string]rival{"SnapshotCache": snapshotCache, "LinearCache": linearCache, "A bare gRPC broadcast": broadcast}

// runRival serves the resources of a pool file. Each request to its API takes the
// first member out, or puts it back.
func runRival(name, file, xds, api string) error {
	cfg, _, err := config.Parse(file, must(config.Read(file)))
	check(err)
	var views [2]*snapshot.View
	for i, facts := range []topology.Facts{{}, topology.Assume(cfg.Pools["p0"].Members[0].Address.String())} {
		views[i] = snapshot.Build(facts.Of(cfg), nil).For("default")
	}
	service, change := rivals[name](views, views[0][snapshot.Clusters].Get("p0").Needs[0])
	listener, step := must(net.Listen("tcp", xds)), 0
	go func() { check(service.Serve(listener)) }()
	return http.ListenAndServe(api, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		step++
		change(step)
		fmt.Fprint(w, "{}")
	}))
}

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

func stock(c cache.Cache) *grpc.Server {
	s := grpc.NewServer()
	discoveryv3.RegisterAggregatedDiscoveryServiceServer(s, server.NewServer(context.Background(), c, nil))
	return s
}

type byGroup struct{}

func (byGroup) ID(node *corev3.Node) string { return node.GetCluster() }

// snapshotCache is at its best: one snapshot for all, in which only the endpoints get a new version.
func snapshotCache(views [2]*snapshot.View, _ string) (*grpc.Server, func(int)) {
	c, both := cache.NewSnapshotCache(true, byGroup{}, nil), [2]map[string]map[string]types.Resource{decoded(views[0]), decoded(views[1])}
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
	return stock(c), change
}

func linearCache(views [2]*snapshot.View, changed string) (*grpc.Server, func(int)) {
	mux := &cache.MuxCache{Classify: func(r *cache.Request) string { return r.TypeUrl }, Caches: map[string]cache.Cache{}}
	for url, byName := range decoded(views[0]) {
		mux.Caches[url] = cache.NewLinearCache(url, cache.WithInitialResources(byName))
	}
	return stock(mux), func(step int) {
		r := must(views[step%2][snapshot.Endpoints].Get(changed).Body.UnmarshalNew())
		check(mux.Caches[resource.EndpointType].(*cache.LinearCache).UpdateResource(changed, r))
	}
}

// broadcast is the least that gRPC can do: it writes ready bytes to every stream, and keeps no account.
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
	handle := func(_ any, stream grpc.ServerStream) (err error) {
		streams.Store(stream, true)
		defer streams.Delete(stream)
		for asked := 0; err == nil; {
			var got [7]string
			if err = stream.RecvMsg(func(request []byte) {
				if asked < int(snapshot.Secrets) {
					got = fields(request)
				}
			}); err == nil && got[4] != "" && got[5] == "" {
				asked, err = asked+1, stream.SendMsg(whole[got[4]])
			}
		}
		return err
	}
	s := grpc.NewServer(grpc.ForceServerCodecV2(rawCodec{}), grpc.UnknownServiceHandler(handle), grpc.StaticStreamWindowSize(256<<10), grpc.StaticConnWindowSize(1<<20))
	return s, func(step int) {
		update := response(snapshot.Endpoints, views[step%2][snapshot.Endpoints].Get(changed))
		for stream := range streams.Range {
			_ = stream.(grpc.ServerStream).SendMsg(update) // a proxy that misses it ends the benchmark
		}
	}
}
