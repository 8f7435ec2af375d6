package request

import "ringkeeper/internal/config"

// Object is a URL as a member is asked for it.
type Object struct{ Host, URI string }

func (r Request) object() Object { return Object{r.Authority, r.URI} }

// forwarded returns the URL that a member gets under a rule, as envoy/request.lua builds it.
// The error says why the rule refuses the request.
func (l *Reader) forwarded(r Request, rule config.Handling) (Object, error) {
	uri, err := l.forwardedURI(r, rule)
	if err != nil {
		return Object{}, err
	}
	sent := Object{r.Authority, uri}
	for _, change := range rule.Headers {
		host, setsHost := change.Set["host"]
		affectsHost := setsHost || change.Last
		if !affectsHost || !l.matches(r, change.Match) {
			continue
		}
		if setsHost {
			sent.Host = host
		}
		if change.Last {
			break
		}
	}
	return sent, nil
}

func (l *Reader) forwardedURI(r Request, rule config.Handling) (string, error) {
	if len(rule.Rewrite) > 0 && traverses(r.URI, 0) {
		return "", errTraversal
	}
	for _, rewrite := range rule.Rewrite {
		groups := l.patterns.get(rewrite.Pattern).FindStringSubmatch(r.URI)
		if groups == nil {
			continue
		}
		uri := withLeadingSlash(rewrite.Expand(func(n int) string { return groups[n] }))
		if traverses(uri, FixedPrefixLen(rewrite)) {
			return "", errTraversal
		}
		return uri, nil
	}
	return l.unrewrittenURI(r, rule), nil
}

// unrewrittenURI returns the URI as sent or as keyed, as a rule's forward says.
func (l *Reader) unrewrittenURI(r Request, rule config.Handling) string {
	if rule.Forward != config.ForwardKey {
		return r.URI
	}
	r = l.keyedRequest(r, rule)
	if rule.Keys(config.KeyURI) {
		return r.URI
	}
	uri := r.path()
	separator := "?"
	for _, part := range rule.Key {
		if value, present := r.query(part.Name); present && part.Kind == config.KeyQuery {
			uri += separator + part.Name + "=" + value
			separator = "&"
		}
	}
	return uri
}
