package snapshot

import (
	"math/bits"
	"regexp"
	"slices"
	"strings"

	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"

	"ringkeeper/envoy"
	"ringkeeper/internal/config"
)

// A script costs a proxy a third more processor time, and most requests give it nothing to do that
// Envoy cannot. A shortcut is a route for such requests. It goes just before its rule's own route,
// and changes no outcome.

const (
	// maxConditional bounds the header rules with a match, since each doubles the shortcuts.
	maxConditional = 3
	// maxShortcuts bounds those of a site.
	maxShortcuts = 256
)

// The kinds of key part that only a shortcut has.
const (
	// originalURI and originalPath are read from envoy.OriginalURIHeader.
	originalURI  config.KeyKind = "original_uri"
	originalPath config.KeyKind = "original_path"
	// surelyMatched is a match whose pattern is among the route's conditions.
	surelyMatched config.KeyKind = "surely_matched"
)

// shortcut is a simpler rule that does the same as another for the requests that meet some conditions.
type shortcut struct {
	namedRule
	conditions []*routev3.HeaderMatcher
	// rewrite is nil unless the route is to change the start of the path.
	rewrite *matcherv3.RegexMatchAndSubstitute
}

func (s shortcut) when(conditions ...*routev3.HeaderMatcher) shortcut {
	s.conditions = slices.Concat(s.conditions, conditions)
	return s
}

// shortcutRoutes returns the shortcuts for a route that was made from a rule, in order.
func (t *routeTable) shortcutRoutes(rule namedRule, own *routev3.Route) (routes []*routev3.Route) {
	if !runsScript(own) {
		return nil
	}
	s := shortcut{namedRule: rule}.forPlainURLs().forPlainRanges()
	if t.topology.Pools[rule.Pool].Handoff == nil { // a hint cannot carry a pattern
		s = s.forMatchedURLs()
	}
	for _, byRewrite := range s.forPrefixRewrites() {
		for _, s := range byRewrite.forEachSetOfHeaderRules() {
			route := t.route(s.namedRule, unanswered)
			route.Match = &routev3.RouteMatch{PathSpecifier: own.Match.PathSpecifier, Headers: slices.Concat(own.Match.Headers, s.conditions)}
			if s.rewrite != nil {
				route.GetRoute().RegexRewrite = s.rewrite
				route.RequestHeadersToAdd = append(route.RequestHeadersToAdd, setHeader(envoy.OriginalURIHeader, "%REQ(:path)%"))
			}
			routes = append(routes, route)
		}
	}
	if !slices.ContainsFunc(routes, func(r *routev3.Route) bool { return !runsScript(r) }) {
		return nil
	}
	return routes
}

func runsScript(route *routev3.Route) bool {
	return route.TypedPerFilterConfig[requestFilter] != nil || route.TypedPerFilterConfig[rangeFilter] != nil
}

// forPlainURLs takes the URLs that are already spelt as their key is.
func (s shortcut) forPlainURLs() shortcut {
	if s.IgnoreCase {
		s = s.when(header(":path", matchesWholly(`[^A-Z?]*(?:`+queryPattern+`)?`)))
		s.IgnoreCase = false
	}
	if s.Query != nil || s.Forward == config.ForwardKey && !s.Keys(config.KeyURI) {
		s = s.when(not(header(":path", contains("?"))))
		s.Query = nil
		s.Forward = config.ForwardOriginal
	}
	return s
}

// forPlainRanges takes the requests whose range is left as it is.
func (s shortcut) forPlainRanges() shortcut {
	if s.Range == nil {
		return s
	}
	condition := absent("range")
	if s.Range.Full {
		condition = present("range")
	}
	s.Range = nil
	return s.when(condition)
}

// forMatchedURLs takes the URLs that have every match part of the key, where Envoy hashes them as they were sent.
func (s shortcut) forMatchedURLs() shortcut {
	if len(s.Rewrite) > 0 || s.Spread {
		return s
	}
	s.Key = slices.Clone(s.Key)
	for i, part := range s.Key {
		if part.Kind == config.KeyMatch {
			s = s.when(header(":path", matches(searchPattern(part))))
			s.Key[i].Kind = surelyMatched
		}
	}
	return s
}

var (
	prefixPattern     = regexp.MustCompile(`^\^?(/(?:[\w/~-]|\\[./-])*)\(\.\*\)\$?$`)
	prefixReplacement = regexp.MustCompile(`^(/|/(?:[\w~-][\w.~-]*/)+)\$\{1\}$`)
)

// forPrefixRewrites takes the URLs for each of the first rewrites that only replace the start of a path.
// Those that might have a ".." segment in some spelling are left to the script.
func (s shortcut) forPrefixRewrites() (shortcuts []shortcut) {
	if len(s.Rewrite) == 0 {
		return []shortcut{s}
	}
	rewrites := s.Rewrite
	s.Rewrite = nil
	s.Key = slices.Clone(s.Key)
	for i, part := range s.Key {
		switch part.Kind {
		case config.KeyURI:
			s.Key[i].Kind = originalURI
		case config.KeyPath:
			s.Key[i].Kind = originalPath
		case config.KeyMatch:
			return nil
		}
	}
	for _, r := range rewrites {
		from, to := prefixPattern.FindStringSubmatch(string(r.Pattern)), prefixReplacement.FindStringSubmatch(r.To)
		if from == nil || to == nil {
			break
		}
		next := s.when(header(":path", hasPrefix(strings.ReplaceAll(from[1], `\`, ""))))
		for _, text := range []string{"..", "%", "\t"} {
			next = next.when(not(header(":path", contains(text))))
		}
		next.rewrite = substitute(userPattern(string(r.Pattern), "^"+from[1]), to[1])
		shortcuts = append(shortcuts, next)
	}
	return shortcuts
}

// forEachSetOfHeaderRules takes the requests that meet each set of the rules' matches. Larger
// sets come first, so the first shortcut that fits a request has all the rules that apply to it.
func (s shortcut) forEachSetOfHeaderRules() (shortcuts []shortcut) {
	conditional := 0
	for _, rule := range s.Headers {
		if !rule.Match.Always() {
			conditional++
		}
	}
	if conditional > maxConditional {
		return nil
	}
	var sets []uint
	for set := range uint(1) << conditional {
		sets = append(sets, set)
	}
	slices.SortStableFunc(sets, func(a, b uint) int { return bits.OnesCount(b) - bits.OnesCount(a) })
	for _, set := range sets {
		shortcuts = append(shortcuts, s.withHeaderRules(set))
	}
	return shortcuts
}

// withHeaderRules takes a bit for each rule that has a match, the first lowest.
func (s shortcut) withHeaderRules(set uint) shortcut {
	rules := s.Headers
	s.Headers = nil
	for _, rule := range rules {
		if !rule.Match.Always() {
			applies := set&1 == 1
			set >>= 1
			if !applies {
				continue
			}
			s = s.when(headerMatchers(rule.Match)...)
			rule.Match = config.Match{}
		}
		s.Headers = append(s.Headers, rule)
	}
	return s
}
