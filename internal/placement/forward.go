package placement

import (
	"strings"

	"ringkeeper/internal/config"
)

// Object is a URL as a member is asked for it.
type Object struct{ Host, URI string }

func (r Request) object() Object { return Object{r.Authority, r.URI} }

// forwarded returns what a rule makes of a request's URL, as envoy/request.lua does.
func (r Request) forwarded(rule config.Handling) Object {
	sent := Object{r.Authority, r.forwardedURI(rule)}
	for _, change := range rule.Headers {
		if host, sets := change.Set["host"]; (sets || change.Last) && r.meets(change.Match) {
			if sets {
				sent.Host = host
			}
			if change.Last {
				break
			}
		}
	}
	return sent
}

func (r Request) forwardedURI(rule config.Handling) string {
	for _, rewrite := range rule.Rewrite {
		if groups := compiled(rewrite.Pattern).FindStringSubmatch(r.URI); groups != nil {
			return "/" + strings.TrimPrefix(rewrite.Expand(func(n int) string { return groups[n] }), "/")
		}
	}
	if rule.Forward != config.ForwardKey {
		return r.URI
	}
	if r = r.folded(rule); rule.Keys(config.KeyURI) {
		return r.URI
	}
	uri, separator := r.path(), "?"
	for _, part := range rule.Key {
		if value, present := r.query(part.Name); present && part.Kind == config.KeyQuery {
			uri, separator = uri+separator+part.Name+"="+value, "&"
		}
	}
	return uri
}

// folded returns the request with its path in the case that a rule keys on.
func (r Request) folded(rule config.Handling) Request {
	if path := r.path(); rule.IgnoreCase {
		r.URI = strings.ToLower(path) + r.URI[len(path):]
	}
	return r
}
