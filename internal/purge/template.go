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

// template returns how a pool purges an item, or nil if it does not.
func template(pool *config.Pool, it item) *config.Template {
	switch {
	case pool.Purge == nil:
		return nil
	case it.Key != "":
		return pool.Purge.Key
	}
	return pool.Purge.URL
}

// request fills a template in. Each value is escaped for where it lands, so that
// it stays one value; none has any say in where the request goes.
func request(t *config.Template, it item, member health.Place) *http.Request {
	path, query, hasQuery := strings.Cut(t.Path, "?")
	target := it.fill(path, it.URI, inPath)
	if hasQuery {
		separator := "?"
		if strings.Contains(target, "?") {
			separator = "&"
		}
		target += separator + it.fill(query, inQuery(it.URI), inQuery)
	}
	req := &http.Request{
		Method: t.Method,
		URL:    wire.Verbatim(target),
		Host:   cmp.Or(it.Host, strings.TrimSuffix(cmp.Or(member.Host, member.Address.String()), ":80")),
		Header: http.Header{"User-Agent": {"ringkeeper"}},
	}
	for name, value := range t.Headers {
		if value = it.fill(value, it.URI, inHeader); name == "host" {
			req.Host = value
		} else {
			req.Header.Set(name, value)
		}
	}
	return req
}

// fill takes the URI ready to use, since in a path or a header it is so already.
func (it item) fill(text, uri string, escape func(string) string) string {
	if text == "{uri}" {
		return uri
	}
	return strings.NewReplacer("{uri}", uri, "{host}", escape(it.Host), "{key}", escape(it.Key)).Replace(text)
}

func inQuery(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }

func inPath(value string) string {
	if strings.Trim(value, ".") == "" {
		return strings.ReplaceAll(value, ".", "%2E")
	}
	return inQuery(value)
}

// inHeader percent-encodes only what a header cannot carry.
func inHeader(value string) string {
	var out strings.Builder
	for i, b := range []byte(value) {
		if b < ' ' || b == 0x7f || b == ' ' && (i == 0 || i == len(value)-1) {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}
