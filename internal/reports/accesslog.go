// Package reports implements the two gRPC services through which Envoy reports on its
// traffic: the access log service (ALS) for failed tries, and the load reporting
// service (LRS) for requests in flight.
package reports

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"time"

	datav3 "github.com/envoyproxy/go-control-plane/envoy/data/accesslog/v3"
	logv3 "github.com/envoyproxy/go-control-plane/envoy/service/accesslog/v3"
	"google.golang.org/grpc/peer"
)

// maxText bounds each string taken from a report, in bytes. No pool's name is longer.
const maxText = 255

// FailedTry is one attempt by a proxy to get a response from a member, which ended
// without a complete one.
type FailedTry struct {
	// At is when the report arrived.
	At time.Time
	// Proxy is the node ID of the proxy.
	Proxy string
	// ProxyIP is the address that the report came from.
	ProxyIP netip.Addr
	Pool    string
	Address netip.AddrPort
	// Failure is the kind of fault, and Detail any more that Envoy knows.
	Failure, Detail string
	Host, Path      string
}

const connectFailure = "connect failure"

// Unreachable reports whether the proxy got no connection, so that the request had no part in the failure.
func (t FailedTry) Unreachable() bool { return t.Failure == connectFailure }

// AccessLogServer is the access log service to which proxies send their failed tries.
// It keeps no state.
type AccessLogServer struct {
	// Failed is called for each, on its stream's goroutine. It must not block.
	Failed func(FailedTry)
}

// StreamAccessLogs reads one proxy's reports until its stream ends.
func (t AccessLogServer) StreamAccessLogs(stream logv3.AccessLogService_StreamAccessLogsServer) error {
	var proxy string
	var from netip.AddrPort
	if client, ok := peer.FromContext(stream.Context()); ok {
		from, _ = netip.ParseAddrPort(client.Addr.String()) // zero unless it is TCP
	}
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return stream.SendAndClose(&logv3.StreamAccessLogsResponse{})
		}
		if err != nil {
			return err
		}
		if id := message.GetIdentifier(); id != nil { // only the first message has it
			proxy = truncate(id.GetNode().GetId())
		}
		for _, entry := range message.GetHttpLogs().GetLogEntry() {
			if try, ok := parseEntry(entry); ok {
				try.Proxy = proxy
				try.ProxyIP = from.Addr()
				t.Failed(try)
			}
		}
	}
}

// parseEntry converts an access log entry. It returns false if the entry is not a
// failure, or names no member.
func parseEntry(entry *datav3.HTTPAccessLogEntry) (FailedTry, bool) {
	// Envoy flags the end of every WebSocket that the member closes as a lost connection.
	if entry.GetResponse().GetResponseCode().GetValue() == http.StatusSwitchingProtocols {
		return FailedTry{}, false
	}
	common := entry.GetCommonProperties()
	socket := common.GetUpstreamRemoteAddress().GetSocketAddress()
	ip, err := netip.ParseAddr(socket.GetAddress())
	if err != nil {
		return FailedTry{}, false
	}
	return FailedTry{
		At:      time.Now(),
		Pool:    truncate(common.GetUpstreamCluster()),
		Address: netip.AddrPortFrom(ip, uint16(socket.GetPortValue())),
		Failure: failureKind(common.GetResponseFlags()),
		Detail:  truncate(common.GetUpstreamTransportFailureReason()),
		Host:    truncate(entry.GetRequest().GetAuthority()),
		Path:    truncate(entry.GetRequest().GetPath()),
	}, true
}

func failureKind(flags *datav3.ResponseFlags) string {
	switch {
	case flags.GetUpstreamConnectionFailure():
		return connectFailure
	case flags.GetUpstreamRequestTimeout():
		return "timeout"
	case flags.GetUpstreamProtocolError():
		return "protocol error"
	default:
		return "reset"
	}
}

// truncate cuts a string to maxText bytes.
func truncate(text string) string {
	if len(text) > maxText {
		return string([]byte(text[:maxText])) // a copy, so that the original can be garbage collected
	}
	return text
}
