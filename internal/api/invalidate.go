package api

import (
	"io"
	"net/http"
	"strings"

	"ringkeeper/internal/purge"
)

// invalidate answers a PURGE, a BAN or the like as a single cache would. The whole
// request says what to invalidate, so the call has no options.
func (a *API) invalidate(r *http.Request) (any, error) {
	invalidation := purge.NewInvalidation(r)
	if !invalidation.IsPlain() && hasBody(r) {
		return nil, fail(http.StatusBadRequest, "the body of a %s is not relayed; say what to invalidate in its headers", r.Method)
	}
	if invalidation.IsPlain() && !strings.HasPrefix(r.RequestURI, "/") {
		// The target is a whole URL, whose scheme says which port is the default.
		return a.purge(r, purge.Request{URLs: []string{r.RequestURI}}, PurgeTimeout)
	}
	return a.purge(r, purge.Request{Invalidation: invalidation}, PurgeTimeout)
}

func hasBody(r *http.Request) bool {
	n, _ := io.CopyN(io.Discard, r.Body, 1) // a body that cannot be read says nothing
	return n > 0
}
