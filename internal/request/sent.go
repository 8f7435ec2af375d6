package request

import (
	"net/http"
	"slices"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// SentHeader returns the headers that a pool's members get for a URL, requested in the way that
// r describes. Its X-Forwarded-Proto is taken as the client's scheme. Host is left out, since
// Copies gives that. The result is false if no listener sends the request to the pool.
func (l *Reader) SentHeader(url string, r Request, pool string) (http.Header, bool) {
	asked, err := r.At(url)
	if err != nil {
		return nil, false
	}
	isPool := func(leaf *topology.Pool) bool { return leaf.Config.Name == pool }
	for _, bound := range l.directory().serving(asked.Host) {
		r, err := asked.afterListener(bound.listener)
		if err != nil {
			continue
		}
		r.Header.Set("X-Forwarded-Proto", asked.Header.Get("X-Forwarded-Proto"))
		index, err := l.matchingRule(bound.site, r)
		if err != nil {
			continue
		}
		if rule := bound.site.Rules()[index].Handling; slices.ContainsFunc(l.topology.Leaves(rule.Pool), isPool) {
			return l.changedHeader(r, rule), true
		}
	}
	return nil, false
}

// changedHeader applies a rule's changes to a copy of the request's headers.
func (l *Reader) changedHeader(r Request, rule config.Handling) http.Header {
	header := r.Header.Clone()
	values := strings.NewReplacer("{protocol}", r.Header.Get("X-Forwarded-Proto"), "{client_ip}", r.Client.String())
	for _, change := range rule.Headers {
		if !l.matches(r, change.Match) {
			continue
		}
		for _, name := range change.Remove {
			header.Del(name)
		}
		for name, value := range change.Set {
			header.Set(name, values.Replace(value))
		}
		for name, part := range change.Copy {
			header.Del(name)
			if value := strings.Join(l.values(r, part), ","); value != "" {
				header.Set(name, value)
			}
		}
		for name, value := range change.Add {
			header.Add(name, values.Replace(value))
		}
		if change.Last {
			break
		}
	}
	header.Del("Host")
	return header
}
