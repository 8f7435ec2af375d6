// Package cachestatus reads the response headers in which a cache says whether it had a copy.
package cachestatus

import (
	"slices"
	"strings"
)

// Result is what a cache says that it did with a request.
type Result uint8

// The results.
const (
	// Unstated is for a header that is absent or says none of the others.
	Unstated Result = iota
	// Miss includes requests that bypassed the cache.
	Miss
	Hit
	// Stale is a hit on a copy that is past its lifetime.
	Stale
	// Revalidated is a hit on a copy that the cache's backend first had to confirm.
	Revalidated
)

// IsHit reports whether the response's body came from the cache.
func (r Result) IsHit() bool { return r == Hit || r == Stale || r == Revalidated }

// The headers that have a syntax of their own.
const (
	Standard = "Cache-Status"
	Varnish  = "X-Varnish"
)

// Headers lists the headers that Parse reads. Of those that one response has, the first counts.
var Headers = []string{Standard, "X-Cache", Varnish, "X-Cache-Status", "X-Proxy-Cache"}

// Parse reads one of Headers, whose lines are joined with commas. Caches
// append to these headers, so it goes by the last item: that of the nearest cache.
func Parse(name, value string) Result {
	items := splitOutsideQuotes(strings.ToLower(value), ',')
	item := strings.TrimSpace(items[len(items)-1])
	switch {
	case name == Varnish:
		return parseVarnish(item)
	case name == Standard && strings.Contains(item, ";"):
		return parseParameters(splitOutsideQuotes(item, ';')[1:])
	}
	return parseWords(item)
}

// parseVarnish reads the request's ID, which on a hit is followed by that of the fetch.
func parseVarnish(item string) Result {
	switch len(strings.Fields(item)) {
	case 0:
		return Unstated
	case 1:
		return Miss
	}
	return Hit
}

// parseParameters reads those of RFC 9211.
func parseParameters(parameters []string) Result {
	values := map[string]string{}
	for _, parameter := range parameters {
		name, value, _ := strings.Cut(strings.TrimSpace(parameter), "=")
		values[name] = value
	}
	_, forwarded := values["fwd"]
	hit, hasHit := values["hit"]
	switch {
	case values["fwd"] == "stale" && values["fwd-status"] == "304":
		return Revalidated
	case forwarded, hit == "?0":
		return Miss
	case !hasHit:
		return Unstated
	case strings.HasPrefix(values["ttl"], "-"):
		return Stale
	}
	return Hit
}

// parseWords reads values such as "HIT", "TCP_MEM_HIT", "Miss from cloudfront" and "cache-1 hit/4".
func parseWords(item string) Result {
	item, _, _ = strings.Cut(item, " from ")
	var words []string
	for _, field := range strings.FieldsFunc(item, func(r rune) bool { return strings.ContainsRune(" \t/;:()", r) }) {
		if isHostName := strings.ContainsAny(field, ".0123456789"); !isHostName {
			words = append(words, strings.FieldsFunc(field, func(r rune) bool { return r == '-' || r == '_' })...)
		}
	}
	has := func(wanted ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(wanted, word) })
	}
	switch {
	case has("miss", "pass", "bypass", "expired", "skipped"):
		return Miss
	case has("revalidated", "refreshhit"), has("refresh") && has("hit"):
		return Revalidated
	case has("stale", "updating", "grace"):
		return Stale
	case has("hit"):
		return Hit
	}
	return Unstated
}

// splitOutsideQuotes returns at least one part.
func splitOutsideQuotes(text string, separator byte) (parts []string) {
	start := 0
	quoted := false
	for i := 0; i < len(text); i++ {
		switch {
		case quoted && text[i] == '\\':
			i++
		case text[i] == '"':
			quoted = !quoted
		case text[i] == separator && !quoted:
			parts = append(parts, text[start:i])
			start = i + 1
		}
	}
	return append(parts, text[start:])
}
