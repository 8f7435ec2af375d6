package request

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// joinedHeaders are those that Envoy keeps as one line, which it lists at start-up
// as its "request header map". Its own x-envoy-* are left out: no client can send them.
var joinedHeaders = strings.Fields(`
	accept accept-encoding access-control-request-headers access-control-request-method
	access-control-request-private-network authentication authorization cache-control cdn-loop connection
	content-encoding content-length content-type expect grpc-accept-encoding grpc-timeout if-match
	if-modified-since if-none-match if-range if-unmodified-since keep-alive origin pragma proxy-connection
	proxy-status referer te transfer-encoding upgrade user-agent via x-client-trace-id x-forwarded-client-cert
	x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-request-id`)

// keptReferer matches what Envoy accepts as a Referer: an absolute URL without a user
// or a fragment, or a relative one. It deletes any other.
var keptReferer = regexp.MustCompile(`^(?:` +
	`[A-Za-z][A-Za-z0-9+.-]*://(?:[\w.-]+|\[[[:xdigit:]:.]+\])(?::\d*)?(?:[/?][!"$-~]*#*)?` +
	`|[\w.~%!$&'()*+,;=@?-]*(?:/[\w.~%!$&'()*+,;=@?:/-]*)?` +
	`)$`)

// received returns a copy of a client's headers, as Envoy holds them when it picks a route.
func received(sent http.Header) http.Header {
	header := http.Header{}
	for name, lines := range sent {
		if len(lines) > 1 && slices.Contains(joinedHeaders, strings.ToLower(name)) {
			filled := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return line == "" })
			lines = []string{strings.Join(filled, ",")}
		}
		header[name] = lines
	}
	// The headers that Connection names are for this hop only.
	for name := range strings.SplitSeq(header.Get("Connection"), ",") {
		name = strings.ToLower(strings.TrimSpace(name))
		if name != "upgrade" && name != "te" {
			header.Del(name)
		}
	}
	if referer := header.Get("Referer"); referer != "" && !keptReferer.MatchString(referer) {
		header.Del("Referer")
	}
	return header
}
