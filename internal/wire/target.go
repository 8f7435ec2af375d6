package wire

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// VerbatimURL returns a URL that this package sends as exactly the given path and query.
// A cache keys on those bytes, so they must not be escaped again.
func VerbatimURL(uri string) *url.URL { return &url.URL{Opaque: uri} }

// hasAmbiguousTarget reports whether net/http would take the start of the path for a host.
func hasAmbiguousTarget(req *http.Request) bool { return strings.HasPrefix(req.URL.Opaque, "//") }

// writeHTTP1 writes a request whose URL may be from VerbatimURL.
func writeHTTP1(w io.Writer, req *http.Request) error {
	if !hasAmbiguousTarget(req) {
		return req.Write(w)
	}
	// net/http writes such a target after a scheme and a colon, which are then removed.
	var text bytes.Buffer
	withScheme := *req
	withScheme.URL = &url.URL{Scheme: "http", Opaque: req.URL.Opaque}
	if err := withScheme.Write(&text); err != nil {
		return err
	}
	_, err := w.Write(bytes.Replace(text.Bytes(), []byte(" http://"), []byte(" //"), 1))
	return err
}

// forHTTP2 returns a copy of a request with a whole URL, from which HTTP/2 takes :scheme, :authority and :path.
func (w Transport) forHTTP2(req *http.Request) *http.Request {
	whole := *req.URL
	whole.Host = req.Host
	whole.Scheme = "http"
	if w.tls != nil {
		whole.Scheme = "https"
	}
	if hasAmbiguousTarget(req) {
		whole.Opaque = "//" + req.Host + req.URL.Opaque // net/http removes the host again
	}
	completed := *req
	completed.URL = &whole
	return &completed
}
