package snapshot

import (
	"cmp"
	"strings"

	xdstypev3 "github.com/cncf/xds/go/xds/type/v3"
	mutationv3 "github.com/envoyproxy/go-control-plane/envoy/config/common/mutation_rules/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	tometadatav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/header_to_metadata/v3"
	luav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/lua/v3"
	routerv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/router/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	earlyv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/http/early_header_mutation/header_mutation/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/envoy"
	"ringkeeper/internal/config"
)

// The names by which routes turn our filters on.
const (
	hostFilter    = "ringkeeper.host"
	regexFilter   = "ringkeeper.regex"
	requestFilter = "ringkeeper.request"
	rangeFilter   = "ringkeeper.range"
)

// listenerName names a listener, and its route table, by address. Envoy
// refuses a new name on an address in use, so renaming must not reach it.
func listenerName(l *config.Listener) string { return l.Address.String() }

// listener holds nothing of sites or pools, since a changed listener drains
// its clients' connections.
func listener(l *config.Listener) *Resource {
	name := listenerName(l)
	return newResource(name, pack(&listenerv3.Listener{
		Name:    name,
		Address: socket(l.Address),
		FilterChains: []*listenerv3.FilterChain{{TransportSocket: towardsClients(l), Filters: []*listenerv3.Filter{{
			Name:       "envoy.filters.network.http_connection_manager",
			ConfigType: &listenerv3.Filter_TypedConfig{TypedConfig: pack(connectionManager(l))},
		}}}},
	}), name)
}

func connectionManager(l *config.Listener) *hcmv3.HttpConnectionManager {
	return &hcmv3.HttpConnectionManager{
		StatPrefix: l.Name,
		RouteSpecifier: &hcmv3.HttpConnectionManager_Rds{
			Rds: &hcmv3.Rds{RouteConfigName: listenerName(l), ConfigSource: overADS()},
		},
		HttpFilters:       filters(l),
		AccessLog:         accessLog(l.AccessLog),
		XffNumTrustedHops: uint32(l.TrustedHops),
		// Together these two stop clients from steering Envoy with headers.
		UseRemoteAddress:              yes(),
		EarlyHeaderMutationExtensions: []*corev3.TypedExtensionConfig{dropHeaders("x-envoy-", "x-ringkeeper-")},

		StripTrailingHostDot:       true,
		GenerateRequestId:          wrapperspb.Bool(false),
		ServerHeaderTransformation: hcmv3.HttpConnectionManager_PASS_THROUGH,
		HttpProtocolOptions:        &corev3.Http1ProtocolOptions{AcceptHttp_10: true},
		Http2ProtocolOptions:       http2(),
		UpgradeConfigs:             []*hcmv3.HttpConnectionManager_UpgradeConfig{{UpgradeType: "websocket"}},
	}
}

// filters puts the operator's own where they see the client's request, and where
// one that has the routes matched again does no harm.
func filters(l *config.Listener) []*hcmv3.HttpFilter {
	list := []*hcmv3.HttpFilter{script(hostFilter, envoy.HostScript, true)}
	for _, f := range l.Filters {
		list = append(list, httpFilter(f.Name, typedStruct(f.Settings)))
	}
	regex := httpFilter(regexFilter, &tometadatav3.Config{})
	regex.Disabled = true
	return append(list, regex, script(requestFilter, envoy.RequestScript, false), script(rangeFilter, envoy.RangeScript, false),
		httpFilter("envoy.filters.http.router", &routerv3.Router{SuppressEnvoyHeaders: true, UpstreamLog: failedTries()}))
}

// typedStruct wraps settings whose type only Envoy need know, unless they are wrapped already.
func typedStruct(settings config.Opaque) *xdstypev3.TypedStruct {
	value := object(settings)
	kind := value.Fields["@type"].GetStringValue()
	if strings.HasSuffix(kind, ".TypedStruct") {
		inner := cmp.Or(value.Fields["type_url"], value.Fields["typeUrl"])
		return &xdstypev3.TypedStruct{TypeUrl: inner.GetStringValue(), Value: value.Fields["value"].GetStructValue()}
	}
	delete(value.Fields, "@type")
	return &xdstypev3.TypedStruct{TypeUrl: kind, Value: value}
}

func httpFilter(name string, settings proto.Message) *hcmv3.HttpFilter {
	return &hcmv3.HttpFilter{Name: name, ConfigType: &hcmv3.HttpFilter_TypedConfig{TypedConfig: pack(settings)}}
}

// script is a Lua filter that runs only on the routes that turn it on. With
// rematch, its changes to the headers have the routes matched again.
func script(name, source string, rematch bool) *hcmv3.HttpFilter {
	filter := httpFilter(name, &luav3.Lua{
		StatPrefix:        name,
		DefaultSourceCode: inline(source),
		ClearRouteCache:   wrapperspb.Bool(rematch),
	})
	filter.Disabled = true
	return filter
}

func dropHeaders(prefixes ...string) *corev3.TypedExtensionConfig {
	mutation := &earlyv3.HeaderMutation{}
	for _, prefix := range prefixes {
		mutation.Mutations = append(mutation.Mutations, &mutationv3.HeaderMutation{
			Action: &mutationv3.HeaderMutation_RemoveOnMatch_{
				RemoveOnMatch: &mutationv3.HeaderMutation_RemoveOnMatch{KeyMatcher: hasPrefix(prefix)},
			},
		})
	}
	return extension("envoy.http.early_header_mutation.header_mutation", mutation)
}
