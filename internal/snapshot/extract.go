package snapshot

import (
	"regexp"
	"strconv"

	tometadatav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/header_to_metadata/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"

	"ringkeeper/internal/config"
)

// extractor has Envoy read text from the client's request into metadata, before anything changes
// that request. Lua has no RE2, and a route's format language cannot take a header apart.
// Envoy leaves out a result that is empty, or that comes from a header of 8 KiB or more.
type extractor struct{ rules []*tometadatav3.Config_Rule }

// add returns the key under which a rule's result will be. With no pattern, that is the whole value.
func (e *extractor) add(rule *tometadatav3.Config_Rule, pattern *matcherv3.RegexMatcher, substitution string) string {
	key := "r" + strconv.Itoa(len(e.rules))
	rule.OnHeaderPresent = &tometadatav3.Config_KeyValuePair{MetadataNamespace: regexFilter, Key: key}
	if pattern != nil {
		rule.OnHeaderPresent.RegexValueRewrite = substitute(pattern, substitution)
	}
	e.rules = append(e.rules, rule)
	return key
}

// match runs a pattern on a header. If it matches, the result starts with a byte that no header holds.
func (e *extractor) match(header string, pattern *matcherv3.RegexMatcher, substitution string) string {
	anchored := respelt(pattern, config.Pattern(pattern.Regex).Anchored())
	return e.add(&tometadatav3.Config_Rule{Header: header}, anchored, "\x01"+substitution)
}

func (e *extractor) whole(header string) string {
	return e.add(&tometadatav3.Config_Rule{Header: header}, nil, "")
}

// without reads a header less what a fixed pattern matches.
func (e *extractor) without(header, pattern string) string {
	return e.add(&tometadatav3.Config_Rule{Header: header}, fixedPattern(pattern), "")
}

// part reads a key part, which must not be the client's address.
func (e *extractor) part(part config.KeyPart) string {
	const orNothing = `|^\C*`
	firstGroup := func(pattern *matcherv3.RegexMatcher) string {
		return e.add(&tometadatav3.Config_Rule{Header: ":path"}, pattern, `\1`)
	}
	switch part.Kind {
	case config.KeyHost:
		return e.without(":authority", portPattern)
	case config.KeyURI:
		return e.whole(":path")
	case config.KeyPath:
		return e.without(":path", queryPattern)
	case config.KeyQuery:
		return firstGroup(generatedPattern(`^[^?]*\?(?:[^&]*&)*?` + regexp.QuoteMeta(part.Name) + `(?:=([^&]*))?(?:&\C*)?$` + orNothing))
	case config.KeyMatch:
		return firstGroup(userPattern(part.Name, part.Search().Anchored()+orNothing))
	case config.KeyCookie:
		return e.add(&tometadatav3.Config_Rule{Cookie: part.Name}, nil, "")
	}
	return e.whole(part.Name)
}

// extracted returns the format that gives a result.
func extracted(key string) string { return "%DYNAMIC_METADATA(" + regexFilter + ":" + key + ")%" }
