package snapshot

import (
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"

	"ringkeeper/internal/config"
)

// normalizePaths gives a path one spelling before it is matched and hashed, if the listener asks for that.
func normalizePaths(manager *hcmv3.HttpConnectionManager, l *config.Listener) {
	if l.NormalizePaths {
		manager.NormalizePath = yes()
		manager.MergeSlashes = true
	}
}
