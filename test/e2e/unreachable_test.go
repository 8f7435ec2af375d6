package e2e

import (
	"fmt"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	datav3 "github.com/envoyproxy/go-control-plane/envoy/data/accesslog/v3"
	logv3 "github.com/envoyproxy/go-control-plane/envoy/service/accesslog/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"ringkeeper/test/lab"
)

func TestAProxyThatAloneCannotReachAMemberAvoidsIt(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		authority := s.authority()
		m := s.members("m", 3)
		otherEdge := s.lab.Addr()
		for _, member := range m {
			s.must(member.Secure(s.issue(authority, "origin.example")))
		}
		s.serve(
			pool("main", m, fmt.Sprintf("tls: {sni: origin.example, ca: %s}", authority.CertFile),
				"timeouts: {connect: 3s}"),
			listener("one", s.edge, "groups: default"), listener("two", otherEdge, "groups: other"))
		s.proxy("other")
		requests := keys(60)
		usual := s.predicted(requests)
		key, next := s.ownedBy(m[0])

		m[0].Ignore(s.envoy.Process)
		for _, answer := range []func() lab.Response{s.sendAsync(key), s.sendAsync(key), s.sendAsync(key)} {
			equal(s, "answered by", answer().Member(), next[0])
		}
		s.until("the proxy avoids it", func() bool { return s.stats(`^cluster\.main\.membership_healthy$`).Sum() == 2 })
		const timeouts = `^cluster\.main\.upstream_cx_connect_timeout$`
		before := s.stats(timeouts).Sum()
		for i, owner := range s.owners(requests) {
			equal(s, "a key has moved", owner != usual[i], usual[i] == m[0].Name)
		}
		equal(s, "further waits", s.stats(timeouts).Sum()-before, 0)
		s.sameOwners("the other proxy", s.ownersAt(otherEdge, requests), usual)
		equal(s, "state", s.verdict("main", m[0]).State, "up")
		s.contains("log", s.xds.Log(), "proxy cannot connect to a member")

		m[0].Ignore(nil)
		s.until("the proxy uses it again", func() bool { return s.send(key).Member() == m[0].Name })
	})
}

// A proxy's reports and its endpoints may go through different replicas.
func TestReplicasShareWhatAProxyCannotReach(t *testing.T) {
	f := newFleet(newScenario(t)).pin()
	m := f.members("m", 3)
	f.serve(pool("main", m))
	key, next := f.ownedBy(m[0])

	conn, err := grpc.NewClient(f.c.XDS, grpc.WithTransportCredentials(insecure.NewCredentials()))
	f.must(err)
	defer conn.Close()
	stream, err := logv3.NewAccessLogServiceClient(conn).StreamAccessLogs(f.ctx)
	f.must(err)
	address := &corev3.SocketAddress{
		Address: m[0].IP(), PortSpecifier: &corev3.SocketAddress_PortValue{PortValue: uint32(m[0].Port())},
	}
	failure := &datav3.HTTPAccessLogEntry{CommonProperties: &datav3.AccessLogCommon{
		UpstreamCluster:       "main",
		UpstreamRemoteAddress: &corev3.Address{Address: &corev3.Address_SocketAddress{SocketAddress: address}},
		ResponseFlags:         &datav3.ResponseFlags{UpstreamConnectionFailure: true},
	}}
	entries := &logv3.StreamAccessLogsMessage_HTTPAccessLogEntries{
		LogEntry: []*datav3.HTTPAccessLogEntry{failure, failure, failure},
	}
	f.must(stream.Send(&logv3.StreamAccessLogsMessage{
		Identifier: &logv3.StreamAccessLogsMessage_Identifier{Node: &corev3.Node{Id: "envoy-one"}},
		LogEntries: &logv3.StreamAccessLogsMessage_HttpLogs{HttpLogs: entries},
	}))
	f.until("the first Envoy avoids the member", func() bool { return f.send(key).Member() == next[0] })
	equal(f, "the second Envoy's choice", f.ownersAt(f.edges[1], []lab.Request{key}), lab.Owners{m[0].Name})
}
