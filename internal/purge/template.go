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
	case pool.Purge == nil, it.relayed() && !pool.Purge.Relay:
		return nil
	case it.Tag != "":
		return pool.Purge.Key
	default:
		return pool.Purge.URL
	}
}

// variant is what tells apart the copies of one URL, in a cache that purges them one by one.
type variant struct {
	// protocol is the value of {protocol}.
	protocol string
	// encoding is the Accept-Encoding header, or "" for none.
	encoding string
}

// variantsOf returns the variants for each of which a template is sent. There is at least one.
func variantsOf(t *config.Template) []variant {
	protocols := []string{""}
	if t.Uses("{protocol}") {
		protocols = []string{"http", "https"}
	}
	var variants []variant
	for _, protocol := range protocols {
		variants = append(variants, variant{protocol: protocol})
		for _, encoding := range t.Encodings {
			variants = append(variants, variant{protocol, encoding})
		}
	}
	return variants
}

// buildRequests returns the requests that together remove an item from a member.
func buildRequests(t *config.Template, it item, member health.Location) []*http.Request {
	var requests []*http.Request
	for _, v := range variantsOf(t) {
		requests = append(requests, values{it, v}.request(t, member))
	}
	return requests
}

// values are what a template's placeholders stand for.
type values struct {
	item
	variant
}

// request fills in a template. Each value is escaped for the part of the request that it is
// put in, so it cannot add a parameter or a header. No value affects which address the request
// is sent to. A relayed item keeps its own method, target and headers, and gains the template's headers.
func (v values) request(t *config.Template, member health.Location) *http.Request {
	method, target := v.Method, string(v.URI)
	if !v.relayed() {
		method, target = t.Method, v.target(t.Path)
	}
	memberHost := cmp.Or(member.Host, member.Address.String())
	req := &http.Request{
		Method: method,
		URL:    wire.VerbatimURL(target),
		Host:   cmp.Or(v.Host, strings.TrimSuffix(memberHost, ":80")),
		Header: parseHeader(v.Header),
	}
	if req.UserAgent() == "" {
		req.Header.Set("User-Agent", "ringkeeper")
	}
	for name, pattern := range t.Headers {
		value := v.fill(pattern, string(v.URI), escapeHeader)
		if name == "host" {
			req.Host = cmp.Or(value, req.Host)
		} else {
			req.Header.Set(name, value)
		}
	}
	if v.encoding != "" {
		req.Header.Set("Accept-Encoding", v.encoding)
	}
	return req
}

// target fills in a template's path and query.
func (v values) target(pattern string) string {
	path, query, hasQuery := strings.Cut(pattern, "?")
	target := v.fill(path, string(v.URI), escapePath)
	if !hasQuery {
		return target
	}
	separator := "?"
	if strings.Contains(target, "?") { // {uri} brought a query of its own
		separator = "&"
	}
	return target + separator + v.fill(query, escapeQuery(string(v.URI)), escapeQuery)
}

// fill replaces {host} and {key} by their escaped values, and {uri} by uri as it is
// given: a URI is already valid in a path or a header, and needs escaping only in a query.
func (v values) fill(pattern, uri string, escape func(string) string) string {
	if pattern == "{uri}" { // the usual case, which needs no Replacer
		return uri
	}
	replacer := strings.NewReplacer("{uri}", uri, "{host}", escape(v.Host), "{key}", escape(v.Tag), "{protocol}", v.protocol)
	return replacer.Replace(pattern)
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
