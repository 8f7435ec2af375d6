package snapshot

import (
	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	connlimitv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/connection_limit/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/internal/config"
)

// A download that nobody reads fills one buffer on the client's side and one on
// the member's. Over HTTP/2 that buffer is the stream's window. docs/reference/listeners.md
// compares these sizes with Envoy's guide for edge proxies.
const (
	connectionBuffer = 128 << 10
	clientWindow     = 128 << 10
	memberWindow     = 256 << 10
	maxStreams       = 100
	// maxRequestHeaders is the most header fields in a request. Over HTTP/2 a browser sends each
	// cookie as a field, which newer Envoys count towards their default of 100.
	maxRequestHeaders = 1000
	// retryBuffer is the largest request body that can be sent again.
	retryBuffer = 1 << 20
)

// http2 returns the HTTP/2 settings towards members.
func http2() *corev3.Http2ProtocolOptions { return http2Options(memberWindow) }

// http2Options gives the connection a window larger than those of all its streams
// together, so that stalled streams cannot hold up the others.
func http2Options(streamWindow int) *corev3.Http2ProtocolOptions {
	return &corev3.Http2ProtocolOptions{
		MaxConcurrentStreams:        count(maxStreams),
		InitialStreamWindowSize:     count(streamWindow),
		InitialConnectionWindowSize: count(2 * maxStreams * streamWindow),
		AllowConnect:                true,
	}
}

// limitCluster bounds what a proxy reads from a member ahead of the client.
func limitCluster(c *clusterv3.Cluster) {
	c.PerConnectionBufferLimitBytes = count(connectionBuffer)
}

// limitHost keeps request bodies for retries. Without it, Envoy keeps only as
// much as the client's buffer or window holds.
func limitHost(host *routev3.VirtualHost) {
	host.RequestBodyBufferLimit = wrapperspb.UInt64(retryBuffer)
}

// limitClients bounds how long a client may keep a proxy waiting, its streams and its headers.
// A whole request has no time limit, which would cut uploads and gRPC streams.
func limitClients(manager *hcmv3.HttpConnectionManager, l *config.Listener) {
	manager.Http2ProtocolOptions = http2Options(clientWindow)
	manager.RequestHeadersTimeout = durationpb.New(l.Timeouts.Headers)
	if manager.CommonHttpProtocolOptions == nil {
		manager.CommonHttpProtocolOptions = &corev3.HttpProtocolOptions{}
	}
	manager.CommonHttpProtocolOptions.IdleTimeout = durationpb.New(l.Timeouts.Idle)
	manager.CommonHttpProtocolOptions.MaxHeadersCount = count(maxRequestHeaders)
}

// connectionLimit returns the filter for max_connections, if that is set. Envoy's
// runtime key for it would need no drain, but our runtime layer expires on a proxy
// that has lost us, and the limit must not.
func connectionLimit(l *config.Listener) []*listenerv3.Filter {
	if l.MaxConnections == 0 {
		return nil
	}
	return []*listenerv3.Filter{networkFilter("envoy.filters.network.connection_limit", &connlimitv3.ConnectionLimit{
		StatPrefix:     l.StatPrefix,
		MaxConnections: wrapperspb.UInt64(uint64(l.MaxConnections)),
	})}
}
