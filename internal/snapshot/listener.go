package snapshot

import (
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/internal/config"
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
	manager := &hcmv3.HttpConnectionManager{
		StatPrefix: l.Name,
		RouteSpecifier: &hcmv3.HttpConnectionManager_Rds{
			Rds: &hcmv3.Rds{RouteConfigName: listenerName(l), ConfigSource: overADS()},
		},
		HttpFilters:                filters(l),
		AccessLog:                  accessLog(l.AccessLog),
		GenerateRequestId:          wrapperspb.Bool(false),
		ServerHeaderTransformation: hcmv3.HttpConnectionManager_PASS_THROUGH,
		Http2ProtocolOptions:       http2(),
	}
	acceptRequests(manager, l)
	return manager
}
