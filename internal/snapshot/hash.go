package snapshot

import (
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"

	"ringkeeper/internal/config"
)

// hashPolicy makes Envoy compute the hash of placement.Key.
func hashPolicy(key []config.KeyPart) []*routev3.RouteAction_HashPolicy {
	policies := make([]*routev3.RouteAction_HashPolicy, len(key))
	for i, part := range key {
		policy := &routev3.RouteAction_HashPolicy{}
		switch part.Kind {
		case config.KeyHost:
			policy = hashHeader(":authority", `:[^:\]]*$`)
		case config.KeyURI:
			policy = hashHeader(":path", "")
		case config.KeyPath:
			policy = hashHeader(":path", `\?\C*`)
		case config.KeyHeader:
			policy = hashHeader(part.Name, "")
		case config.KeyQuery:
			policy.PolicySpecifier = &routev3.RouteAction_HashPolicy_QueryParameter_{
				QueryParameter: &routev3.RouteAction_HashPolicy_QueryParameter{Name: part.Name},
			}
		case config.KeyCookie:
			policy.PolicySpecifier = &routev3.RouteAction_HashPolicy_Cookie_{
				Cookie: &routev3.RouteAction_HashPolicy_Cookie{Name: part.Name},
			}
		case config.KeyClientIP:
			policy.PolicySpecifier = &routev3.RouteAction_HashPolicy_ConnectionProperties_{
				ConnectionProperties: &routev3.RouteAction_HashPolicy_ConnectionProperties{SourceIp: true},
			}
		}
		policies[i] = policy
	}
	return policies
}

// hashHeader hashes a header less what the pattern matches, if there is one.
func hashHeader(name, omit string) *routev3.RouteAction_HashPolicy {
	header := &routev3.RouteAction_HashPolicy_Header{HeaderName: name}
	if omit != "" {
		header.RegexRewrite = &matcherv3.RegexMatchAndSubstitute{Pattern: &matcherv3.RegexMatcher{Regex: omit}}
	}
	return &routev3.RouteAction_HashPolicy{PolicySpecifier: &routev3.RouteAction_HashPolicy_Header_{Header: header}}
}
