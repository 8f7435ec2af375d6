package purge

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/wire"
)

// templateFor returns the request with which a pool purges an item, or nil if it has none.
func templateFor(pool *config.Pool, it item) *config.Template {
	switch {
	case pool.Purge == nil:
		return nil
	case it.Key != "":
		return pool.Purge.Key
	default:
		return pool.Purge.URL
	}
}

// buildRequest fills in a template for one item and member. Each value is escaped for
// the part of the request that it is put in, so it cannot add a parameter or a header.
// No value affects which address the request is sent to.
func buildRequest(t *config.Template, it item, member health.Location) *http.Request {
	memberHost := cmp.Or(member.Host, member.Address.String())
	req := &http.Request{
		Method: t.Method,
		URL:    wire.VerbatimURL(requestTarget(t.Path, it)),
		Host:   cmp.Or(it.Host, strings.TrimSuffix(memberHost, ":80")),
		Header: http.Header{"User-Agent": {"ringkeeper"}},
	}
	for name, pattern := range t.Headers {
		value := it.fill(pattern, it.URI, escapeHeader)
		if name == "host" {
			req.Host = value
		} else {
			req.Header.Set(name, value)
		}
	}
	return req
}

// requestTarget fills in a template's path and query.
func requestTarget(pattern string, it item) string {
	path, query, hasQuery := strings.Cut(pattern, "?")
	target := it.fill(path, it.URI, escapePath)
	if !hasQuery {
		return target
	}
	separator := "?"
	if strings.Contains(target, "?") { // {uri} brought a query of its own
		separator = "&"
	}
	return target + separator + it.fill(query, escapeQuery(it.URI), escapeQuery)
}

// fill replaces {host} and {key} by their escaped values, and {uri} by uri as it is
// given: a URI is already valid in a path or a header, and needs escaping only in a query.
func (it item) fill(pattern, uri string, escape func(string) string) string {
	if pattern == "{uri}" { // the usual case, which needs no Replacer
		return uri
	}
	return strings.NewReplacer("{uri}", uri, "{host}", escape(it.Host), "{key}", escape(it.Key)).Replace(pattern)
}

// escapeQuery writes a space as %20, which unlike + means the same in a path.
func escapeQuery(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }

// escapePath also encodes a value that is all dots, which would be taken for a relative path.
func escapePath(value string) string {
	if strings.Trim(value, ".") == "" {
		return strings.ReplaceAll(value, ".", "%2E")
	}
	return escapeQuery(value)
}

// escapeHeader percent-encodes only what a header cannot carry: control characters,
// and a space at either end.
func escapeHeader(value string) string {
	var out strings.Builder
	for i, b := range []byte(value) {
		control := b < ' ' || b == 0x7f
		outerSpace := b == ' ' && (i == 0 || i == len(value)-1)
		if control || outerSpace {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}
