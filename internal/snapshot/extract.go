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

// add returns the key under which a rule's result will be.
func (e *extractor) add(rule *tometadatav3.Config_Rule, pattern, substitution string) string {
	key := "r" + strconv.Itoa(len(e.rules))
	rule.OnHeaderPresent = &tometadatav3.Config_KeyValuePair{MetadataNamespace: regexFilter, Key: key}
	if pattern != "" {
		rule.OnHeaderPresent.RegexValueRewrite = substitute(pattern, substitution)
	}
	e.rules = append(e.rules, rule)
	return key
}

func substitute(pattern, substitution string) *matcherv3.RegexMatchAndSubstitute {
	return &matcherv3.RegexMatchAndSubstitute{Pattern: &matcherv3.RegexMatcher{Regex: pattern}, Substitution: substitution}
}

// match runs a pattern on a header. If it matches, the result starts with a byte that no header holds.
func (e *extractor) match(header string, pattern config.Pattern, substitution string) string {
	return e.add(&tometadatav3.Config_Rule{Header: header}, pattern.Anchored(), "\x01"+substitution)
}

// without reads a header less what a pattern matches.
func (e *extractor) without(header, pattern string) string {
	return e.add(&tometadatav3.Config_Rule{Header: header}, pattern, "")
}

// part reads a key part, which must not be the client's address.
func (e *extractor) part(part config.KeyPart) string {
	firstGroup := func(pattern string) string {
		return e.add(&tometadatav3.Config_Rule{Header: ":path"}, pattern+`|^\C*`, `\1`)
	}
	switch part.Kind {
	case config.KeyHost:
		return e.without(":authority", portPattern)
	case config.KeyURI:
		return e.without(":path", "")
	case config.KeyPath:
		return e.without(":path", queryPattern)
	case config.KeyQuery:
		return firstGroup(`^[^?]*\?(?:[^&]*&)*?` + regexp.QuoteMeta(part.Name) + `(?:=([^&]*))?(?:&\C*)?$`)
	case config.KeyMatch:
		return firstGroup(part.Search().Anchored())
	case config.KeyCookie:
		return e.add(&tometadatav3.Config_Rule{Cookie: part.Name}, "", "")
	}
	return e.without(part.Name, "")
}

// extracted returns the format that gives a result.
func extracted(key string) string { return "%DYNAMIC_METADATA(" + regexFilter + ":" + key + ")%" }
