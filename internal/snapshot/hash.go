package snapshot

import (
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"

	"ringkeeper/envoy"
	"ringkeeper/internal/config"
	"ringkeeper/internal/request"
)

const (
	portPattern  = `:[^:\]]*$`
	queryPattern = `\?\C*`
)

// hashPolicy makes Envoy compute the hash of request.Key.
// With none, Envoy draws a number.
func hashPolicy(rule config.Handling) []*routev3.RouteAction_HashPolicy {
	if rule.Spread {
		return nil
	}
	policies := make([]*routev3.RouteAction_HashPolicy, len(rule.Key))
	for i, part := range rule.Key {
		if prepared(rule, part) {
			policies[i] = hashHeader(request.KeyHeader(i), "")
			continue
		}
		policy := &routev3.RouteAction_HashPolicy{}
		switch part.Kind {
		case config.KeyHost:
			policy = hashHeader(":authority", portPattern)
		case config.KeyURI:
			policy = hashHeader(":path", "")
		case config.KeyPath:
			policy = hashHeader(":path", queryPattern)
		case originalURI:
			policy = hashHeader(envoy.OriginalURIHeader, "")
		case originalPath:
			policy = hashHeader(envoy.OriginalURIHeader, queryPattern)
		case surelyMatched:
			policy = hashHeader(":path", "")
			policy.GetHeader().RegexRewrite = substitute(userPattern(part.Name, part.Search().Anchored()), `\1`)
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

// prepared reports whether a part of the key differs from what the member is sent.
// Envoy hashes the latter, so the script copies such a part to a request.KeyHeader.
func prepared(rule config.Handling, part config.KeyPart) bool {
	switch part.Kind {
	case config.KeyHost:
		return rule.Changes("host")
	case config.KeyURI:
		return rule.IgnoreCase || len(rule.Rewrite) > 0 || rule.Query != nil
	case config.KeyPath:
		return rule.IgnoreCase || len(rule.Rewrite) > 0
	case config.KeyQuery:
		return len(rule.Rewrite) > 0 || rule.Query != nil && len(rule.Query.Drop) > 0
	case config.KeyMatch:
		return true
	case config.KeyCookie:
		return rule.Changes("cookie")
	case config.KeyHeader:
		return rule.Changes(part.Name) || part.Name == "range" && rule.Range != nil
	}
	return false
}

// hashHeader hashes a header less what the pattern matches, if there is one.
func hashHeader(name, omit string) *routev3.RouteAction_HashPolicy {
	header := &routev3.RouteAction_HashPolicy_Header{HeaderName: name}
	if omit != "" {
		header.RegexRewrite = substitute(fixedPattern(omit), "")
	}
	return &routev3.RouteAction_HashPolicy{PolicySpecifier: &routev3.RouteAction_HashPolicy_Header_{Header: header}}
}
