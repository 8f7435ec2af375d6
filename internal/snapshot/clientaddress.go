package snapshot

import (
	"net/netip"
	"slices"

	mutationv3 "github.com/envoyproxy/go-control-plane/envoy/config/common/mutation_rules/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	proxyfilterv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/listener/proxy_protocol/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	earlyv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/http/early_header_mutation/header_mutation/v3"
	proxysocketv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/transport_sockets/proxy_protocol/v3"
	rawv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/transport_sockets/raw_buffer/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"ringkeeper/internal/config"
)

const forwardedFor = "x-forwarded-for"

// takeProxyProtocol has a listener read each connection's addresses from its PROXY header, of either version.
func takeProxyProtocol(message *listenerv3.Listener, l *config.Listener) {
	message.ListenerFilters = []*listenerv3.ListenerFilter{{
		Name:       "envoy.filters.listener.proxy_protocol",
		ConfigType: &listenerv3.ListenerFilter_TypedConfig{TypedConfig: pack(&proxyfilterv3.ProxyProtocol{})},
	}}
	message.ListenerFiltersTimeout = durationpb.New(l.Timeouts.Headers)
}

// takeClientHeader gives the connections that may name the client a filter chain of their own. Envoy's
// own reader of such headers believes everyone, so there the header takes the place of X-Forwarded-For.
// On other connections it is removed, lest a member believe it.
func takeClientHeader(message *listenerv3.Listener, l *config.Listener) {
	name := l.ClientHeader.Name
	trusting, wary := connectionManager(l), connectionManager(l)
	trusting.XffNumTrustedHops = 1
	if name != forwardedFor {
		copied := &mutationv3.HeaderMutation{Action: &mutationv3.HeaderMutation_Append{Append: setHeader(forwardedFor, "%REQ("+name+")%")}}
		mutateEarly(trusting, removal(forwardedFor), copied)
		mutateEarly(wary, removal(name))
	}
	trusted := filterChain(l, trusting)
	trusted.FilterChainMatch = &listenerv3.FilterChainMatch{}
	for _, network := range slices.Compact(slices.SortedFunc(slices.Values(l.ClientHeader.From), netip.Prefix.Compare)) {
		trusted.FilterChainMatch.SourcePrefixRanges = append(trusted.FilterChainMatch.SourcePrefixRanges, cidr(network))
	}
	message.FilterChains = []*listenerv3.FilterChain{trusted}
	message.DefaultFilterChain = filterChain(l, wary)
}

func removal(name string) *mutationv3.HeaderMutation {
	return &mutationv3.HeaderMutation{Action: &mutationv3.HeaderMutation_Remove{Remove: name}}
}

func mutateEarly(manager *hcmv3.HttpConnectionManager, mutations ...*mutationv3.HeaderMutation) {
	manager.EarlyHeaderMutationExtensions = append(manager.EarlyHeaderMutationExtensions,
		extension(earlyMutation, &earlyv3.HeaderMutation{Mutations: mutations}))
}

// withProxyProtocol wraps a cluster's socket, which may be nil. Envoy then keeps the
// connections of each client connection apart, since each carries that client's address.
func withProxyProtocol(version config.ProxyProtocol, inner *corev3.TransportSocket) *corev3.TransportSocket {
	if !version.On() {
		return inner
	}
	if inner == nil {
		inner = transportSocket("raw_buffer", &rawv3.RawBuffer{})
	}
	settings := &corev3.ProxyProtocolConfig{Version: corev3.ProxyProtocolConfig_V1}
	if version == config.ProxyV2 {
		settings.Version = corev3.ProxyProtocolConfig_V2
	}
	return transportSocket("upstream_proxy_protocol", &proxysocketv3.ProxyProtocolUpstreamTransport{Config: settings, TransportSocket: inner})
}

func transportSocket(kind string, settings proto.Message) *corev3.TransportSocket {
	return &corev3.TransportSocket{
		Name:       "envoy.transport_sockets." + kind,
		ConfigType: &corev3.TransportSocket_TypedConfig{TypedConfig: pack(settings)},
	}
}
