package snapshot

import (
	mutationv3 "github.com/envoyproxy/go-control-plane/envoy/config/common/mutation_rules/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	earlyv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/http/early_header_mutation/header_mutation/v3"

	"ringkeeper/internal/config"
)

// acceptRequests says which requests a listener takes, and how it reads them.
func acceptRequests(manager *hcmv3.HttpConnectionManager, l *config.Listener) {
	manager.XffNumTrustedHops = uint32(l.TrustedHops)
	// Together these two stop clients from steering Envoy with headers.
	manager.UseRemoteAddress = yes()
	manager.EarlyHeaderMutationExtensions = []*corev3.TypedExtensionConfig{dropHeaders("x-envoy-", "x-ringkeeper-")}

	manager.StripTrailingHostDot = true
	normalizePaths(manager, l)
	manager.HttpProtocolOptions = &corev3.Http1ProtocolOptions{AcceptHttp_10: true}
	manager.UpgradeConfigs = []*hcmv3.HttpConnectionManager_UpgradeConfig{{UpgradeType: "websocket"}}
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
