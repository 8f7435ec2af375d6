package snapshot

import (
	"net/http"
	"slices"
	"strings"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"

	"ringkeeper/internal/config"
)

// isSafe reports whether a request with this method may be sent to a second member
// after the first has got it.
func isSafe(method string) bool { return method == http.MethodGet || method == http.MethodHead }

// unsafeMethod matches the methods that are not isSafe.
func unsafeMethod() []*routev3.HeaderMatcher {
	return []*routev3.HeaderMatcher{
		not(header(":method", equals(http.MethodGet))),
		not(header(":method", equals(http.MethodHead))),
	}
}

// splitByMethod separates the uses of a site's rules by uncommon methods from
// those by common ones. Both lists keep the order of the rules.
func splitByMethod(rules []namedRule) (uncommon, common []namedRule) {
	for _, rule := range rules {
		named := rule.Match.Methods
		if len(named) == 0 {
			common = append(common, rule)
			continue
		}
		rule.Match.Methods = slices.DeleteFunc(slices.Clone(named), config.IsCommonMethod)
		if len(rule.Match.Methods) > 0 {
			uncommon = append(uncommon, rule)
		}
		rule.Match.Methods = slices.DeleteFunc(slices.Clone(named), func(m string) bool { return !config.IsCommonMethod(m) })
		if len(rule.Match.Methods) > 0 {
			common = append(common, rule)
		}
	}
	return uncommon, common
}

// refuseUncommonMethods returns the route that follows those which name such methods.
func refuseUncommonMethods() *routev3.Route {
	match := routeMatch(config.Match{})
	match.Headers = []*routev3.HeaderMatcher{
		// With these two first, most requests run no regular expression.
		not(header(":method", equals(http.MethodGet))),
		not(header(":method", equals(http.MethodPost))),
	}
	const methodsPerPattern = 9 // any more could exceed re2.DefaultLimit
	for methods := range slices.Chunk(config.CommonMethods, methodsPerPattern) {
		match.Headers = append(match.Headers, not(header(":method", matchesWholly(strings.Join(methods, "|")))))
	}
	return &routev3.Route{Match: match, Action: respond(http.StatusBadRequest)}
}
