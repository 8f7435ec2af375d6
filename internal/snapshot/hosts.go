package snapshot

import (
	"net/http"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"
	"google.golang.org/protobuf/types/known/anypb"

	"ringkeeper/internal/config"
)

// respellHost catches hosts with capitals or a default port, and runs the
// script that mends them. Envoy then matches again, so these routes never answer.
// The first match decides which filters run, so they turn on all that others need.
func respellHost(others []*routev3.Route) []*routev3.Route {
	on := pack(&routev3.FilterConfig{Config: &anypb.Any{}})
	filters := map[string]*anypb.Any{hostFilter: on}
	for _, other := range others {
		for name := range other.TypedPerFilterConfig {
			filters[name] = on
		}
	}
	route := func(headers ...*routev3.HeaderMatcher) *routev3.Route {
		match := routeMatch(config.Match{})
		match.Headers = headers
		return &routev3.Route{
			Match:                match,
			Action:               respond(http.StatusInternalServerError),
			TypedPerFilterConfig: filters,
		}
	}
	suffix := func(port string) *matcherv3.StringMatcher {
		return &matcherv3.StringMatcher{MatchPattern: &matcherv3.StringMatcher_Suffix{Suffix: port}}
	}
	return []*routev3.Route{
		route(header(":authority", matchesWholly(".*[A-Z].*"))),
		route(header(":authority", suffix(":80")), header(":scheme", equals("http"))),
		route(header(":authority", suffix(":443")), header(":scheme", equals("https"))),
	}
}

// hashHost hashes the host without its port.
func hashHost() *routev3.RouteAction_HashPolicy {
	return hashHeader(":authority", `:[^:\]]*$`)
}
