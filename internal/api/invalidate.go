package api

import (
	"io"
	"net/http"
	"strings"
	"unicode/utf8"

	"ringkeeper/internal/purge"
)

// invalidate answers a PURGE, a BAN or the like as a single cache would. The whole
// request says what to invalidate, so the call has no options.
func (a *API) invalidate(r *http.Request) (any, error) {
	invalidation := purge.NewInvalidation(r)
	if invalidation.IsPlain() && !invalidation.NamesAServer() && utf8.ValidString(r.RequestURI) { // JSON would change any other URL
		return a.purge(r, purge.Request{URLs: []string{requestedURL(r)}}, PurgeTimeout)
	}
	if !invalidation.IsPlain() && hasBody(r) {
		return nil, fail(http.StatusBadRequest, "the body of a %s is not relayed; say what to invalidate in its headers", r.Method)
	}
	return a.purge(r, purge.Request{Invalidation: invalidation}, PurgeTimeout)
}

func requestedURL(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return "http://" + r.Host + r.RequestURI
	}
	return r.RequestURI
}

func hasBody(r *http.Request) bool {
	n, _ := io.CopyN(io.Discard, r.Body, 1) // a body that cannot be read says nothing
	return n > 0
}
