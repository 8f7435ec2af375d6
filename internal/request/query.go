package request

import (
	"regexp"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// keyedRequest returns the request with its URL as a rule keys it, as envoy/request.lua does.
func (l *Reader) keyedRequest(r Request, rule config.Handling) Request {
	path, query, hasQuery := strings.Cut(r.URI, "?")
	if rule.IgnoreCase {
		path = lowerASCII(path)
	}
	if rule.Query != nil {
		query = l.tidy(query, rule.Query)
		hasQuery = query != ""
	}
	r.URI = path
	if hasQuery {
		r.URI += "?" + query
	}
	return r
}

// tidy drops a query's unwanted and empty parameters, and may sort the rest. Nothing is decoded.
func (l *Reader) tidy(query string, how *config.Query) string {
	pairs := slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		dropped := func(glob string) bool {
			return l.patterns.get(globPattern(glob)).MatchString(asRunes(parameterName(pair)))
		}
		return pair == "" || slices.ContainsFunc(how.Drop, dropped)
	})
	if how.Sort {
		slices.SortStableFunc(pairs, func(a, b string) int { return strings.Compare(parameterName(a), parameterName(b)) })
	}
	return strings.Join(pairs, "&")
}

func parameterName(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return name
}

var nameWildcards = strings.NewReplacer(`\\`, `\\`, `\*`, AnyText, `\?`, `(?s:.)`)

func globPattern(glob string) config.Pattern {
	return config.Pattern(nameWildcards.Replace(regexp.QuoteMeta(glob)))
}

// asRunes makes each byte a character, since in Lua a glob's ? is one byte.
func asRunes(text string) string {
	runes := make([]rune, len(text))
	for i := range runes {
		runes[i] = rune(text[i])
	}
	return string(runes)
}

// lowerASCII lower-cases a text as Lua does, leaving the bytes beyond ASCII as they are.
func lowerASCII(text string) string {
	lowered := []byte(text)
	for i, b := range lowered {
		if 'A' <= b && b <= 'Z' {
			lowered[i] = b - 'A' + 'a'
		}
	}
	return string(lowered)
}
