package ads

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discoveryv3 "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"ringkeeper/internal/snapshot"
)

// client speaks the protocol by hand, for one type.
type client struct {
	*testServer
	stream *pipe
	kind   snapshot.Type
	nonce  string
}

func withClient(t *testing.T, delta bool, kind snapshot.Type, test func(*client)) {
	synctest.Test(t, func(t *testing.T) {
		p := newTestServer(t)
		p.delta = delta
		p.serve(compound)
		test(&client{testServer: p, stream: p.dial(t.Context()), kind: kind})
	})
}

// ask sends names, with the last nonce. Under the delta protocol "-a" unsubscribes.
func (c *client) ask(names ...string) *client {
	if !c.delta {
		req := &discoveryv3.DiscoveryRequest{TypeUrl: c.kind.URL(), ResponseNonce: c.nonce, ResourceNames: names}
		c.stream.send(req)
		return c
	}
	req := &discoveryv3.DeltaDiscoveryRequest{TypeUrl: c.kind.URL(), ResponseNonce: c.nonce}
	for _, name := range names {
		if dropped, cut := strings.CutPrefix(name, "-"); cut {
			req.ResourceNamesUnsubscribe = append(req.ResourceNamesUnsubscribe, dropped)
		} else {
			req.ResourceNamesSubscribe = append(req.ResourceNamesSubscribe, name)
		}
	}
	c.stream.send(req)
	return c
}

// gets checks the next response: its names, with "-" before each removed, or "nothing".
func (c *client) gets(want string) {
	c.t.Helper()
	synctest.Wait()
	got := []string{"nothing"}
	if len(c.stream.responses) > 0 && c.delta {
		resp := &discoveryv3.DeltaDiscoveryResponse{}
		c.stream.receive(resp)
		c.nonce = resp.Nonce
		got = nil
		for _, r := range resp.Resources {
			got = append(got, r.Name)
		}
		for _, name := range resp.RemovedResources {
			got = append(got, "-"+name)
		}
	} else if len(c.stream.responses) > 0 {
		resp := &discoveryv3.DiscoveryResponse{}
		c.stream.receive(resp)
		c.nonce = resp.Nonce
		got = nil
		for _, body := range resp.Resources {
			got = append(got, c.served[string(body.Value)].Name)
		}
	}
	if strings.Join(got, " ") != want {
		c.t.Fatalf("got %q, want %q", got, want)
	}
}

func (c *client) endpointsOf(pool string) string {
	return c.current.For("")[snapshot.Clusters].Get(pool).Needs[0]
}

func TestWildcardsInStateOfTheWorld(t *testing.T) {
	withClient(t, false, snapshot.Clusters, func(c *client) {
		c.ask().gets("a b")
		c.ask("*", "a").gets("a b") // a new name is sent, though the client has it
		c.ask("a").gets("a")
		c.ask().gets("") // now this means none
		c.ask("b", "b", "later").gets("b")
		c.ask("b", "later").gets("nothing")
		c.serve("pools: {later: {members: 127.0.0.1}}\nsites: {www: {hosts: '*', pool: later}}")
		c.gets("later")
	})
}

func TestWildcardsInDeltas(t *testing.T) {
	withClient(t, true, snapshot.Clusters, func(c *client) {
		c.ask().gets("a b")
		c.ask("a", "odd").gets("a -odd")
		c.ask("-a", "-odd", "-never").gets("a -odd") // it must learn which the wildcard covers
		c.ask("b", "-*").gets("b")
		c.ask().gets("nothing")
		c.serve(strings.Replace(compound, "a: {", "a: {points: 1, ", 1))
		c.gets("nothing")
		c.ask("*").gets("a b")
	})
}

func TestNoncesAndNames(t *testing.T) {
	for _, delta := range []bool{false, true} {
		withClient(t, delta, snapshot.Endpoints, func(c *client) {
			a, b := c.endpointsOf("a"), c.endpointsOf("b")
			c.ask(a).gets(a)
			latest := c.nonce
			both := []string{a, b}
			c.nonce = "stale"
			if delta {
				both = both[1:]
			}
			c.ask(both...).gets("nothing") // a stale nonce answers nothing, but its names count
			c.nonce = latest
			if delta {
				both = nil
			}
			c.ask(both...).gets(b)

			if delta {
				c.ask("-" + a).gets("nothing")
			} else {
				c.ask(b).gets("") // an empty response carries the new version
				c.ask(b).gets("nothing")
			}
			c.serve(compound, "127.0.0.11:80")
			c.gets("nothing")
			c.ask(append([]string{a}, both...)...).gets(a)
		})
	}
}

func TestLargeAndMalformedRequests(t *testing.T) {
	names := make([]string, maxNames+1)
	for i := range names {
		names[i] = fmt.Sprint("unknown-", i)
	}
	withClient(t, false, snapshot.Endpoints, func(c *client) {
		c.stream.send(&discoveryv3.DiscoveryRequest{TypeUrl: "type.googleapis.com/no.such.Type"})
		c.ask(append(names[:50000:50000], c.endpointsOf("a"))...).gets(c.endpointsOf("a"))
		c.ask(names...)
		if status.Code(<-c.stream.ended) != codes.ResourceExhausted {
			t.Error("too many names were taken")
		}
	})
	withClient(t, false, snapshot.Endpoints, func(c *client) {
		c.stream.requests <- []byte{0x1a, 0xff}
		if <-c.stream.ended == nil {
			t.Error("a request that is cut short was taken")
		}
	})
}

func TestAReturningProxyIsSentOnlyWhatItLacks(t *testing.T) {
	scenario(t, compound, func(p *testServer, m *fakeEnvoy) {
		p.restart()
		p.serve(compound, "127.0.0.11:80")
		m.reconnect()
		if p.delta {
			m.expect("endpoints a")
		} else {
			m.expect("endpoints a b")
		}
	})
}

func TestAProxyThatDoesNotReadCostsOneUpdateOfEachType(t *testing.T) {
	withClient(t, false, snapshot.Endpoints, func(c *client) {
		for len(c.stream.responses) < cap(c.stream.responses) {
			c.stream.responses <- nil
		}
		other := c.connect("other")
		other.settle()
		for i := range 20 { // it guesses each nonce
			c.ask(c.endpointsOf("a"))
			synctest.Wait()
			c.nonce = fmt.Sprint(i + 1)
			c.serve(compound, fmt.Sprintf("127.0.0.%d:80", 11+i%2))
			other.expect("endpoints a")
		}
		if status.Code(<-c.stream.ended) != codes.ResourceExhausted {
			t.Error("its stream goes on")
		}
	})
}

func TestAnOldOrUnservedProxyIsFlagged(t *testing.T) {
	old := &corev3.Node_UserAgentVersion{UserAgentVersion: "1.35.9"}
	for want, node := range map[string]*corev3.Node{
		"older than 1.36":         {Cluster: "edge", UserAgentVersionType: old},
		`serves its group "egde"`: {Cluster: "egde"},
	} {
		withClient(t, false, snapshot.Clusters, func(c *client) {
			c.serve(onA + "\nlisteners: {edge: {address: 127.0.0.1:80, groups: edge}}")
			c.stream.send(&discoveryv3.DiscoveryRequest{Node: node, TypeUrl: c.kind.URL()})
			synctest.Wait()
			if !strings.Contains(c.server.Proxies()[0].Error, want) || c.server.Proxies()[0].Rejected {
				t.Errorf("got %+v, want %q", c.server.Proxies(), want)
			}
		})
	}
}
