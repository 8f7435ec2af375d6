package request

import (
	"errors"
	"net/http"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// A redirect is refused for a request that could make it lead to another host.
const (
	// PlainHost matches a Host that is a name or an address, and at most a port.
	PlainHost = `(?:[\w.-]+|\[[[:xdigit:]:.]+\])(?::\d*)?`
	// PlainPath matches a URL that a browser cannot take to begin with a host.
	PlainPath = `/(?:[^/\\\t]` + AnyText + `)?`
)

var errUnsafeRedirect = errors.New("a redirect of this URL could lead to another host, so it gets 400")

// LocalAnswer is what a proxy answers in place of a member.
type LocalAnswer struct {
	Status   int    `json:"status"`
	Location string `json:"location,omitempty"`
}

// BeginsWithPath reports whether a redirect's URL begins with the client's own text.
func BeginsWithPath(r *config.Redirect) bool { return r.Relative() && strings.HasPrefix(r.To, "{") }

// FirstDown returns a pool that a fixed answer requires and that is down, or "".
func FirstDown(r *config.Respond, t *topology.Topology) string {
	for _, name := range r.Requires {
		if !t.Pools[name].Live {
			return name
		}
	}
	return ""
}

func (l *Reader) localAnswer(r Request, rule config.Handling) (*LocalAnswer, error) {
	if fixed := rule.Respond; fixed != nil {
		if FirstDown(fixed, l.topology) != "" {
			return &LocalAnswer{Status: http.StatusServiceUnavailable}, nil
		}
		return &LocalAnswer{Status: fixed.Status}, nil
	}
	oddHost := strings.Contains(rule.Redirect.To, "{host}") && !l.patterns.get(PlainHost).MatchString(r.Authority)
	if oddHost || BeginsWithPath(rule.Redirect) && !l.patterns.get(PlainPath).MatchString(r.URI) {
		return nil, errUnsafeRedirect
	}
	uri, err := l.forwardedURI(r, rule)
	if err != nil {
		return nil, err
	}
	location := strings.NewReplacer(
		"{protocol}", r.Header.Get("X-Forwarded-Proto"), "{host}", r.Host,
		"{uri}", uri, "{path}", r.path(), "{query}", r.URI[len(r.path()):],
	).Replace(rule.Redirect.To)
	return &LocalAnswer{rule.Redirect.Status, location}, nil
}
