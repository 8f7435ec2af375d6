package request

import (
	"net/http"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// memberKey returns the key by which Envoy picks the member, given the one by which it
// picked the child pool. They differ only if envoy/range.lua, which runs between the
// two, removes an If-Range that is part of the key.
func memberKey(routeKey Key, rule config.Handling, r Request) Key {
	asksWholeFile := r.Method == http.MethodGet && len(r.Header.Values("Range")) == 0 && !r.opensWebSocket()
	if rule.Range == nil || !rule.Range.Full || !asksWholeFile {
		return routeKey
	}
	if rule.Changes("if-range") {
		return routeKey // Envoy hashes a copy that envoy/request.lua made earlier
	}
	isIfRange := func(p Part) bool { return p.Part == "header:if-range" }
	return slices.DeleteFunc(slices.Clone(routeKey), isIfRange)
}

// opensWebSocket reports whether Envoy keeps the request's Upgrade header. It removes any other.
func (r Request) opensWebSocket() bool {
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		return false
	}
	for option := range strings.SplitSeq(r.Header.Get("Connection"), ",") {
		if strings.EqualFold(strings.TrimSpace(option), "upgrade") {
			return true
		}
	}
	return false
}
