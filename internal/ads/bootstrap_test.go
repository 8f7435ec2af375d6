package ads

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/grpc/metadata"

	"ringkeeper/envoy"
	"ringkeeper/internal/snapshot"
	"ringkeeper/internal/snapshot/re2"
)

// startWith opens a stream as an Envoy does, with a runtime layer unless that is empty.
func (p *testServer) startWith(version, authority, layer string) {
	stream := p.dial(metadata.NewIncomingContext(p.t.Context(), metadata.Pairs(":authority", authority)))
	node := &corev3.Node{UserAgentVersionType: &corev3.Node_UserAgentVersion{UserAgentVersion: version}}
	if layer != "" {
		stream.send(&discoveryv3.DiscoveryRequest{Node: node, TypeUrl: snapshot.Runtime.URL(), ResourceNames: []string{layer}})
	}
	stream.send(&discoveryv3.DiscoveryRequest{Node: node, TypeUrl: snapshot.Listeners.URL()})
	synctest.Wait()
}

func TestWhatABootstrapLacks(t *testing.T) {
	for _, c := range []struct {
		version, authority, layer string
		lacks                     []BootstrapPart
		underreporting            int
	}{
		{"1.36.2", envoy.ServerCluster, envoy.RuntimeLayer, nil, 0},
		{"1.40.0", "xds.example.com:18000", envoy.RuntimeLayer, nil, 0},
		{"1.40.0", "xds_cluster", envoy.RuntimeLayer, []BootstrapPart{ClusterName}, 0},
		{"1.40.0", envoy.ServerCluster, "another", []BootstrapPart{RuntimeLayer}, 0},
		{"1.36.2", "xds_cluster", "", []BootstrapPart{RuntimeLayer, ClusterName}, 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newTestServer(t)
			p.serve(onA)
			p.startWith(c.version, c.authority, c.layer)
			status := p.server.Proxies()[0]
			if !slices.Equal(status.BootstrapLacks, c.lacks) || status.Error != "" {
				t.Errorf("%+v: got %+v", c, status)
			}
			if got := p.server.Underreporting(); got != c.underreporting {
				t.Errorf("%+v: %d underreport", c, got)
			}
		})
	}
}

func TestARejectedPatternNamesTheSetting(t *testing.T) {
	for reason, named := range map[string]bool{
		"regex '/a{200}' RE2 program size of 205 > max program size of 100 set for the error level threshold.": true,
		"regex '" + strings.Repeat("a", maxReason):                                                             true,
		"cannot bind": false,
	} {
		if got := truncate(explainRejection(reason), maxReason); strings.Contains(got, re2.LimitKey) != named {
			t.Errorf("%.40q became %.200q", reason, got)
		}
	}
}
