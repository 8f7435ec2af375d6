package snapshot

import (
	"net/http"
	"strconv"
	"strings"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	luav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/lua/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"
	"google.golang.org/protobuf/types/known/anypb"

	"ringkeeper/envoy"
	"ringkeeper/internal/config"
)

// Two kinds of request are irregular, and run envoy/irregular.lua:
//
//   - Those whose host has capitals or a default port, which would have another owner.
//   - Those with gRPC's content type. Envoy gives each of its own answers to them
//     the status 200, and a cache would store that in place of the page.
//
// The filter is on for a request that has no route, off in every site, and on again
// in the routes that catch these requests. All others thus run no Lua.
const (
	irregularNamespace = "ringkeeper.irregular"
	claimsGRPCKey      = "claims_grpc"
	grpcContentType    = "application/grpc"
	// irregularHostPattern matches a host that has capitals, or what may be a default port.
	irregularHostPattern = `\C*[A-Z]\C*|\C*:(?:80|443)`

	// maxListedHosts bounds the hosts of a site that are compared one by one
	// to save running a regular expression.
	maxListedHosts = 4
)

// irregularScript is the route table's copy of the script. It overrides the
// listener's, so the routes also work on connections of a listener that an earlier
// release configured.
func irregularScript() map[string]*anypb.Any {
	script := &luav3.LuaPerRoute{Override: &luav3.LuaPerRoute_SourceCode{SourceCode: inline(envoy.IrregularScript)}}
	return map[string]*anypb.Any{irregularFilter: pack(script)}
}

// irregularScriptOff is a site's setting for the filter.
func irregularScriptOff() map[string]*anypb.Any {
	return map[string]*anypb.Any{irregularFilter: pack(&routev3.FilterConfig{Disabled: true})}
}

// irregularRoutes returns the routes that go before a site's others. They never
// answer, since the script has Envoy match again. The first match decides which
// filters run, so they turn on all that the others need.
func irregularRoutes(l *config.Listener, hosts []string, others []*routev3.Route) []*routev3.Route {
	on := pack(&routev3.FilterConfig{Config: &anypb.Any{}})
	filters := map[string]*anypb.Any{irregularFilter: on}
	for _, other := range others {
		for name := range other.TypedPerFilterConfig {
			filters[name] = on
		}
	}
	notYetSeen := claimsGRPC(&matcherv3.ValueMatcher{MatchPattern: &matcherv3.ValueMatcher_PresentMatch{PresentMatch: true}})
	notYetSeen.Invert = true

	route := func(headers ...*routev3.HeaderMatcher) *routev3.Route {
		match := routeMatch(config.Match{})
		match.Headers = headers
		match.DynamicMetadata = []*matcherv3.MetadataMatcher{notYetSeen}
		return &routev3.Route{Match: match, Action: respond(http.StatusInternalServerError), TypedPerFilterConfig: filters}
	}
	return []*routev3.Route{
		route(irregularHost(l, hosts)...),
		route(header("content-type", hasPrefix(grpcContentType))),
	}
}

// irregularHost matches irregularHostPattern. It first
// rules out the site's usual spellings, which is much cheaper.
func irregularHost(l *config.Listener, hosts []string) []*routev3.HeaderMatcher {
	var matchers []*routev3.HeaderMatcher
	port := l.Address.Port()
	for _, host := range firstHosts(hosts) {
		matchers = append(matchers, not(header(":authority", equals(host))))
		if port != 80 && port != 443 {
			matchers = append(matchers, not(header(":authority", equals(host+":"+strconv.Itoa(int(port))))))
		}
	}
	return append(matchers, header(":authority", matchesWholly(irregularHostPattern)))
}

// firstHosts returns a few of a site's hosts that have no wildcard.
func firstHosts(all []string) []string {
	var hosts []string
	for _, host := range all {
		if !strings.HasPrefix(host, "*") && len(hosts) < maxListedHosts {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

func claimsGRPC(value *matcherv3.ValueMatcher) *matcherv3.MetadataMatcher {
	key := &matcherv3.MetadataMatcher_PathSegment{Segment: &matcherv3.MetadataMatcher_PathSegment_Key{Key: claimsGRPCKey}}
	return &matcherv3.MetadataMatcher{Filter: irregularNamespace, Path: []*matcherv3.MetadataMatcher_PathSegment{key}, Value: value}
}
