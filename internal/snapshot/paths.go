package snapshot

import (
	"net/http"
	"slices"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"

	"ringkeeper/internal/config"
	"ringkeeper/internal/request"
)

// normalizePaths gives a path one spelling before it is matched and hashed, if the listener asks for that.
func normalizePaths(manager *hcmv3.HttpConnectionManager, l *config.Listener) {
	if l.NormalizePaths {
		manager.NormalizePath = yes()
		manager.MergeSlashes = true
		// nginx reads %2F as a slash, so the routes must too.
		manager.PathWithEscapedSlashesAction = hcmv3.HttpConnectionManager_UNESCAPE_AND_FORWARD
	}
}

// guardPaths changes a site's routes so that no spelling of a path slips past one.
// It adds nothing to a site that has no pattern, on a listener that does not normalise.
func guardPaths(routes []*routev3.Route, l *config.Listener) []*routev3.Route {
	if l.NormalizePaths {
		for _, route := range routes {
			matchAnySpelling(route.Match)
		}
		unresolved := header(":path", matchesWholly(request.Unresolved))
		routes = slices.Insert(routes, 0, badRequest(unresolved))
	}
	// Before 1.40, Envoy reads a URL as UTF-8, and no pattern matches one that is not.
	// Later versions read bytes, and never take this route.
	if first := slices.IndexFunc(routes, runsPattern); first >= 0 {
		unreadable := header(":path", matchesWholly(request.AnyText))
		unreadable.InvertMatch = true
		routes = slices.Insert(routes, first, badRequest(unreadable))
	}
	return routes
}

// runsPattern reports whether a route's match, rewrites or header rules may run a pattern on the URL.
func runsPattern(route *routev3.Route) bool {
	inMatch := slices.ContainsFunc(route.Match.Headers, func(h *routev3.HeaderMatcher) bool {
		return h.Name == ":path" && h.GetStringMatch().GetSafeRegex() != nil
	})
	return inMatch || route.TypedPerFilterConfig[regexFilter] != nil
}

// matchAnySpelling applies request.Condition.InAnySpelling to each test of the path.
func matchAnySpelling(match *routev3.RouteMatch) {
	for i, h := range match.Headers {
		c := request.Condition{Header: h.Name, Test: request.Begins, Value: h.GetStringMatch().GetPrefix()}
		pattern := h.GetStringMatch().GetSafeRegex()
		if pattern != nil {
			c.Test = request.Matches
			c.Value = pattern.Regex
		}
		if widened := c.InAnySpelling(); widened != c && !h.InvertMatch {
			match.Headers[i] = header(h.Name, matches(respelt(pattern, widened.Value)))
		}
	}
	prefix := request.Condition{Header: ":path", Test: request.Begins, Value: match.GetPrefix()}
	if widened := prefix.InAnySpelling(); widened != prefix {
		match.PathSpecifier = &routev3.RouteMatch_Prefix{}
		match.Headers = append(match.Headers, header(":path", matches(generatedPattern(widened.Value))))
	}
}

func badRequest(when *routev3.HeaderMatcher) *routev3.Route {
	match := routeMatch(config.Match{})
	match.Headers = []*routev3.HeaderMatcher{when}
	return &routev3.Route{Match: match, Action: respond(http.StatusBadRequest)}
}
