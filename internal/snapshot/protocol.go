package snapshot

import (
	"fmt"

	mutationv3 "github.com/envoyproxy/go-control-plane/envoy/config/common/mutation_rules/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	earlyv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/http/early_header_mutation/header_mutation/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"

	"ringkeeper/internal/config"
)

const (
	// webSocket is the one upgrade that is passed on.
	webSocket = "websocket"
	// missingHost stands in for the Host that HTTP/1.0 may leave out. No real site
	// has this name, so the site "*" gets the request.
	missingHost = "unknown.invalid"

	earlyMutation = "envoy.http.early_header_mutation.header_mutation"
)

// acceptRequests says which requests a listener takes, and how it reads them.
func acceptRequests(manager *hcmv3.HttpConnectionManager, l *config.Listener) {
	manager.XffNumTrustedHops = uint32(l.TrustedHops)
	// Together these two stop clients from steering Envoy with headers.
	manager.UseRemoteAddress = yes()
	manager.EarlyHeaderMutationExtensions = []*corev3.TypedExtensionConfig{dropHeaders("x-envoy-", "x-ringkeeper-")}

	manager.StripTrailingHostDot = true
	normalizePaths(manager, l)
	manager.HttpProtocolOptions = &corev3.Http1ProtocolOptions{
		AcceptHttp_10:         true,
		DefaultHostForHttp_10: missingHost,
		// The routes decide, so that naming a method does not change the listener.
		AllowCustomMethods: true,
		// Envoy answers 403 to an offer that it neither takes nor is told to ignore.
		IgnoreHttp_11Upgrade: anyTextBut(webSocket),
	}
	manager.UpgradeConfigs = []*hcmv3.HttpConnectionManager_UpgradeConfig{{UpgradeType: webSocket}}
	manager.LocalReplyConfig = localReplies(l.ErrorPages)
}

// anyTextBut returns matchers of which one takes each text other than a word, in any case. RE2 has no negation,
// so they list the ways to differ: by length, or at one letter. As one pattern they would be over Envoy's limit.
func anyTextBut(word string) (matchers []*matcherv3.StringMatcher) {
	ways := []string{fmt.Sprintf(`\C{0,%d}`, len(word)-1), fmt.Sprintf(`\C{%d,}`, len(word)+1)}
	for i, letter := range word {
		ways = append(ways, fmt.Sprintf(`\C{%d}[^%c]\C*`, i, letter))
	}
	for _, way := range ways {
		matchers = append(matchers, matchesWholly("(?i)"+way))
	}
	return matchers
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
	return extension(earlyMutation, mutation)
}
