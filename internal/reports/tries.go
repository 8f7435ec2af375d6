// Package reports receives what proxies tell of their traffic.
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

// maxText bounds each text of a report. No pool's name is longer.
const maxText = 255

// Try is a try at a member that got no whole answer.
type Try struct {
	At    time.Time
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
func (t Try) Unreachable() bool { return t.Failure == connectFailure }

// Tries is the access log service to which proxies send their failed tries.
type Tries struct {
	// Failed is told of each. It must not block.
	Failed func(Try)
}

// StreamAccessLogs reads one proxy's reports.
func (t Tries) StreamAccessLogs(stream logv3.AccessLogService_StreamAccessLogsServer) error {
	var proxy string
	var from netip.AddrPort
	if client, ok := peer.FromContext(stream.Context()); ok {
		from, _ = netip.ParseAddrPort(client.Addr.String()) // zero unless it is TCP
	}
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return stream.SendAndClose(&logv3.StreamAccessLogsResponse{})
		} else if err != nil {
			return err
		}
		if id := message.GetIdentifier(); id != nil { // only the first message has it
			proxy = clip(id.GetNode().GetId())
		}
		for _, entry := range message.GetHttpLogs().GetLogEntry() {
			if try, ok := tryOf(entry); ok {
				try.Proxy, try.ProxyIP = proxy, from.Addr()
				t.Failed(try)
			}
		}
	}
}

func tryOf(entry *datav3.HTTPAccessLogEntry) (Try, bool) {
	// Envoy flags the end of every WebSocket that the member closes as a lost connection.
	if entry.GetResponse().GetResponseCode().GetValue() == http.StatusSwitchingProtocols {
		return Try{}, false
	}
	common := entry.GetCommonProperties()
	socket := common.GetUpstreamRemoteAddress().GetSocketAddress()
	ip, err := netip.ParseAddr(socket.GetAddress())
	return Try{
		At:      time.Now(),
		Pool:    clip(common.GetUpstreamCluster()),
		Address: netip.AddrPortFrom(ip, uint16(socket.GetPortValue())),
		Failure: failureOf(common.GetResponseFlags()),
		Detail:  clip(common.GetUpstreamTransportFailureReason()),
		Host:    clip(entry.GetRequest().GetAuthority()),
		Path:    clip(entry.GetRequest().GetPath()),
	}, err == nil
}

func failureOf(flags *datav3.ResponseFlags) string {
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

func clip(text string) string {
	if len(text) > maxText {
		return string([]byte(text[:maxText])) // a copy, so that the rest can go
	}
	return text
}
