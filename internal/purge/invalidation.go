package purge

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"ringkeeper/internal/config"
	"ringkeeper/internal/request"
)

// These limits leave room for a template's headers within Varnish's defaults, 32 KiB and 64 lines.
// Varnish drops the connection of a larger request, which would look like a fault and be retried.
const (
	maxInvalidationBytes   = 28 << 10
	maxInvalidationHeaders = 48
)

var (
	// withheldHeaders are never relayed, and nor are the hop-by-hop headers.
	withheldHeaders = slices.Concat(
		// The caller's credentials.
		[]string{"authorization", "cookie", "cookie2"},
		// These are set anew for each member.
		[]string{"host", "content-length", "http2-settings"},
		// A cache takes these to come from a proxy, and may decide by them who can purge.
		[]string{"forwarded", "x-forwarded-for", "x-forwarded-proto", "x-real-ip", "x-request-id"},
		// An origin that the request reached would take it for another method.
		[]string{"x-http-method-override", "x-http-method", "x-method-override"},
	)
	withheldPrefixes = []string{"x-envoy-", "x-ringkeeper-"}

	// incidentalHeaders are added by HTTP libraries, proxies and tracers. They do not say what to invalidate.
	incidentalHeaders = strings.Fields(`
		accept accept-charset accept-encoding accept-language cache-control content-type date origin pragma referer
		user-agent via b3 baggage newrelic postman-token sentry-trace traceparent tracestate uber-trace-id
		x-amzn-trace-id x-cloud-trace-context x-correlation-id x-requested-with`)
	incidentalPrefixes = []string{"sec-", "x-b3-", "x-datadog-", "x-forwarded-", "x-newrelic-"}
)

// Invalidation is a request that was written for a single cache, such as a CMS plug-in's PURGE or BAN.
type Invalidation struct {
	Method string    `json:"method"`
	Host   rawString `json:"host"`
	// Target is the path and query, as sent.
	Target rawString `json:"target"`
	// Header has a "Name: value\n" for each header line, sorted by name.
	Header rawString `json:"header,omitempty"`
}

// NewInvalidation returns the part of a received request that members may be sent.
func NewInvalidation(r *http.Request) *Invalidation {
	var header strings.Builder
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		if isWithheld(name) || httpguts.HeaderValuesContainsToken(r.Header["Connection"], name) {
			continue
		}
		for _, value := range r.Header[name] {
			fmt.Fprintf(&header, "%s: %s\n", name, value)
		}
	}
	return &Invalidation{
		Method: r.Method,
		Host:   rawString(r.Host),
		Target: rawString(originForm(r.RequestURI)),
		Header: rawString(header.String()),
	}
}

// originForm removes the scheme and host from a request target that has them.
func originForm(target string) string {
	_, rest, absolute := strings.Cut(target, "://")
	if !absolute || strings.HasPrefix(target, "/") {
		return target
	}
	pathStart := strings.IndexAny(rest+"/", "/?")
	return "/" + strings.TrimPrefix(rest[pathStart:], "/")
}

// IsPlain reports whether the request asks only for the purge of its own URL.
func (inv *Invalidation) IsPlain() bool {
	return inv.Method == config.MethodPurge && len(inv.selectors()) == 0
}

// NamesAServer reports whether its Host is an IP address or localhost, and so may name no site.
func (inv *Invalidation) NamesAServer() bool {
	r, err := request.Request{}.At(inv.url())
	return err == nil && r.NamesAServer()
}

// selectors returns the names of the headers that may say what to invalidate, or how.
func (inv *Invalidation) selectors() []string {
	var names []string
	for name, values := range parseHeader(inv.Header) {
		// WordPress plug-ins send this with every purge of a single URL.
		singleURL := name == "X-Purge-Method" && len(values) == 1 && strings.EqualFold(values[0], "default")
		if !singleURL && !isListed(name, incidentalHeaders, incidentalPrefixes) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (inv *Invalidation) url() string { return "http://" + string(inv.Host+inv.Target) }

// describe names the request. Header values may be secret, and are left out.
func (inv *Invalidation) describe() string {
	if inv.IsPlain() {
		return fmt.Sprintf("%.200s", inv.url())
	}
	text := fmt.Sprintf("%.20s %.200s", inv.Method, inv.Host+inv.Target)
	if names := inv.selectors(); names != nil {
		text += fmt.Sprintf(" with %.200s", strings.Join(names, ", "))
	}
	return text
}

// validate returns a *Refusal unless members can safely be sent the request. It does not
// rely on NewInvalidation, since an Invalidation can also arrive as JSON.
func (inv *Invalidation) validate() error {
	unsendable := func(r rune) bool { return r <= ' ' || r == 0x7f }
	switch {
	case !config.IsInvalidation(inv.Method):
		return refuse(Malformed, "%.20q is not an invalidation; use one of %s",
			inv.Method, strings.Join(config.InvalidationMethods, ", "))
	case len(inv.Host)+len(inv.Target)+len(inv.Header) > maxInvalidationBytes:
		return refuse(TooLarge, "the request is over %d KiB; split it into several", maxInvalidationBytes>>10)
	case strings.Count(string(inv.Header), "\n") > maxInvalidationHeaders:
		return refuse(TooLarge, "the request has over %d headers; split it into several", maxInvalidationHeaders)
	case !strings.HasPrefix(string(inv.Target), "/") || strings.ContainsFunc(string(inv.Target), unsendable):
		return refuse(Malformed, "%.60q is not a path; start it with a slash, and escape any space", inv.Target)
	case !httpguts.ValidHostHeader(string(inv.Host)):
		return refuse(Malformed, "%.60q is not a host; write it as www.example.com", inv.Host)
	}
	for name, values := range parseHeader(inv.Header) {
		valid := httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(strings.Join(values, ""))
		if !valid || isWithheld(name) {
			return refuse(Malformed, "the header %.60q cannot be relayed; remove it", name)
		}
	}
	return nil
}

// parseHeader reads the format of Invalidation.Header.
func parseHeader(lines rawString) http.Header {
	header := http.Header{}
	for line := range strings.Lines(string(lines)) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		header.Add(name, value)
	}
	return header
}

func isWithheld(name string) bool {
	name = strings.ReplaceAll(name, "_", "-") // CGI and PHP do not tell these apart
	return config.IsHopByHop(name) || isListed(name, withheldHeaders, withheldPrefixes)
}

func isListed(name string, names, prefixes []string) bool {
	name = strings.ToLower(name)
	hasPrefix := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
	return slices.Contains(names, name) || slices.ContainsFunc(prefixes, hasPrefix)
}
