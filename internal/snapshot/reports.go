package snapshot

import (
	"time"

	accesslogv3 "github.com/envoyproxy/go-control-plane/envoy/config/accesslog/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	grpclogv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/grpc/v3"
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
