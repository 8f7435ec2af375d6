package snapshot

import (
	"strings"

	accesslogv3 "github.com/envoyproxy/go-control-plane/envoy/config/accesslog/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filelogv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/file/v3"
	streamlogv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/stream/v3"
	"google.golang.org/protobuf/proto"
)

// accessLog writes a JSON line for each request to a path, to stdout, or nowhere.
func accessLog(path string) []*accesslogv3.AccessLog {
	if path == "" {
		return nil
	}
	format := &corev3.SubstitutionFormatString{Format: &corev3.SubstitutionFormatString_JsonFormat{JsonFormat: object(map[string]any{
		"time":          "%START_TIME%",
		"client":        "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%",
		"method":        "%REQ(:method)%",
		"host":          "%REQ(:authority)%",
		"uri":           "%REQ(:path)%",
		"original":      "%DYNAMIC_METADATA(ringkeeper:original)%",
		"protocol":      "%PROTOCOL%",
		"status":        "%RESPONSE_CODE%",
		"bytes":         "%BYTES_SENT%",
		"pool":          "%UPSTREAM_CLUSTER_RAW%",
		"member":        "%UPSTREAM_METADATA(envoy.lb:hash_key)%",
		"address":       "%UPSTREAM_HOST%",
		"tries":         "%UPSTREAM_REQUEST_ATTEMPT_COUNT%",
		"flags":         "%RESPONSE_FLAGS%",
		"first_byte_ms": "%RESPONSE_DURATION%",
		"duration_ms":   "%DURATION%",
	})}}
	var logger proto.Message = &filelogv3.FileAccessLog{
		Path:            path,
		AccessLogFormat: &filelogv3.FileAccessLog_LogFormat{LogFormat: format},
	}
	if strings.EqualFold(path, "stdout") {
		logger = &streamlogv3.StdoutAccessLog{AccessLogFormat: &streamlogv3.StdoutAccessLog_LogFormat{LogFormat: format}}
	}
	return []*accesslogv3.AccessLog{{Name: "access", ConfigType: &accesslogv3.AccessLog_TypedConfig{TypedConfig: pack(logger)}}}
}
