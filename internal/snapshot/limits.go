package snapshot

import (
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
)

// http2 has small windows, since a window is how much a proxy buffers for a slow reader.
func http2() *corev3.Http2ProtocolOptions {
	return &corev3.Http2ProtocolOptions{InitialStreamWindowSize: count(1 << 20), InitialConnectionWindowSize: count(16 << 20), AllowConnect: true}
}
