package snapshot

import (
	"strings"
	"time"

	accesslogv3 "github.com/envoyproxy/go-control-plane/envoy/config/accesslog/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filelogv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/file/v3"
	grpclogv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/grpc/v3"
	streamlogv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/stream/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"ringkeeper/envoy"
)

// failedTries reports to us each try that got no answer, even if a retry hid it.
func failedTries() []*accesslogv3.AccessLog {
	logger := &grpclogv3.HttpGrpcAccessLogConfig{CommonConfig: &grpclogv3.CommonGrpcAccessLogConfig{
		LogName:             "failed-tries",
		TransportApiVersion: corev3.ApiVersion_V3,
		BufferFlushInterval: durationpb.New(100 * time.Millisecond),
		GrpcService: &corev3.GrpcService{TargetSpecifier: &corev3.GrpcService_EnvoyGrpc_{
			EnvoyGrpc: &corev3.GrpcService_EnvoyGrpc{ClusterName: envoy.ServerCluster},
		}},
	}}
	// Connect failure, connection lost, reset, timeout, protocol error.
	flags := &accesslogv3.ResponseFlagFilter{Flags: []string{"UF", "UC", "UR", "UT", "UPE"}}
	return []*accesslogv3.AccessLog{{
		Name:       "envoy.access_loggers.http_grpc",
		Filter:     &accesslogv3.AccessLogFilter{FilterSpecifier: &accesslogv3.AccessLogFilter_ResponseFlagFilter{ResponseFlagFilter: flags}},
		ConfigType: &accesslogv3.AccessLog_TypedConfig{TypedConfig: pack(logger)},
	}}
}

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
	var logger proto.Message = &filelogv3.FileAccessLog{Path: path, AccessLogFormat: &filelogv3.FileAccessLog_LogFormat{LogFormat: format}}
	if strings.EqualFold(path, "stdout") {
		logger = &streamlogv3.StdoutAccessLog{AccessLogFormat: &streamlogv3.StdoutAccessLog_LogFormat{LogFormat: format}}
	}
	return []*accesslogv3.AccessLog{{Name: "access", ConfigType: &accesslogv3.AccessLog_TypedConfig{TypedConfig: pack(logger)}}}
}
