package placement

import (
	"strings"

	"ringkeeper/internal/config"
)

// Object is a URL as a member is asked for it.
type Object struct{ Host, URI string }

func (r Request) object() Object { return Object{r.Authority, r.URI} }

// forwarded returns what a rule makes of a request's URL, as envoy/request.lua does.
// The error says why the rule refuses the request.
func (r Request) forwarded(rule config.Handling) (Object, error) {
	uri, err := r.forwardedURI(rule)
	if err != nil {
		return Object{}, err
	}
	sent := Object{r.Authority, uri}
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
	return sent, nil
}

func (r Request) forwardedURI(rule config.Handling) (string, error) {
	if len(rule.Rewrite) > 0 && traverses(r.URI, 0) {
		return "", errTraversal
	}
	for _, rewrite := range rule.Rewrite {
		groups := compiled(rewrite.Pattern).FindStringSubmatch(r.URI)
		if groups == nil {
			continue
		}
		uri := rooted(rewrite.Expand(func(n int) string { return groups[n] }))
		if traverses(uri, FixedFolders(rewrite)) {
			return "", errTraversal
		}
		return uri, nil
	}
	return r.unrewrittenURI(rule), nil
}

// unrewrittenURI returns the URI as sent or as keyed, as a rule's forward says.
func (r Request) unrewrittenURI(rule config.Handling) string {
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
