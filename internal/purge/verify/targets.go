package verify

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/request"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/wire"
)

const (
	acceptEncoding = "accept-encoding"
	forwardedProto = "x-forwarded-proto"
)

// variant is one way of asking for a URL. An empty field leaves its header out.
type variant struct{ scheme, coding string }

// likePurge has neither header, like a purge. No proxy sends it, so it only helps to find a cause.
var likePurge = variant{}

// variants are requested in this order. The codings are those of a script, a CDN and a browser.
var variants = []variant{
	{"http", ""}, {"http", "gzip"}, {"http", "gzip, deflate, br, zstd"},
	{"https", ""}, {"https", "gzip"}, {"https", "gzip, deflate, br, zstd"},
	likePurge,
}

func (v variant) String() string { return v.scheme + " (" + cmp.Or(v.coding, "identity") + ")" }

// Target is one member, and one form in which proxies ask it for the URL.
type Target struct {
	Pool, Member string
	Host, URI    string
	// Purged is set if the pool is sent purges of URLs. One that is not is usually an origin.
	Purged bool

	// tier is 0 for the pools nearest the origin.
	tier      int
	address   netip.AddrPort
	transport wire.Transport
	// down says why the member cannot be asked, and is otherwise empty.
	down string
	// headers holds what a proxy sends for each variant. It is shared, and never changes.
	headers map[variant]http.Header
}

// Targets lists whom to ask for a URL, on behalf of a client. The error is that of [placement.Locator.Copies].
func Targets(url string, client netip.Addr, top *topology.Topology, locator *placement.Locator) ([]Target, error) {
	copies, err := locator.Copies(url)
	if err != nil {
		return nil, err
	}
	var targets []Target
	serving := slices.Sorted(maps.Keys(copies))
	for _, name := range serving {
		pool := top.Pools[name]
		t := Target{
			Pool: name, Purged: pool.Config.Purge != nil && pool.Config.Purge.URL != nil,
			tier: tierOf(top.Config, name), transport: wire.TransportFor(pool.Config),
			headers: map[variant]http.Header{},
		}
		for _, v := range variants {
			t.headers[v] = sentHeader(url, v, client, poolsLeadingTo(top.Config, name, serving), locator)
		}
		for _, m := range pool.Members {
			t.Member, t.address, t.down = m.Name, m.Address, ""
			if m.Held || m.Health.State == health.Down || !m.Address.IsValid() {
				t.down = "it is " + string(m.State) + ": " + m.Reason
			}
			for _, object := range copies[name] {
				t.Host, t.URI = object.Host, object.URI
				targets = append(targets, t)
			}
		}
	}
	return targets, nil
}

// tierOf counts the tiers behind a pool.
func tierOf(cfg *config.Config, pool string) int {
	tier := 0
	if p := cfg.Pools[pool].Purge; p != nil {
		for _, behind := range p.After {
			tier = max(tier, 1+tierOf(cfg, behind))
		}
	}
	return tier
}

// poolsLeadingTo returns the pools that a request passes through, from the front tier to the given one.
func poolsLeadingTo(cfg *config.Config, pool string, serving []string) []string {
	for _, name := range serving {
		if p := cfg.Pools[name].Purge; p != nil && slices.Contains(p.After, pool) {
			return append(poolsLeadingTo(cfg, name, serving), pool)
		}
	}
	return []string{pool}
}

// sentHeader returns a variant's headers once the header rules in front of each of the pools have been
// applied. It takes the caches on the way to pass headers on unchanged.
func sentHeader(url string, v variant, client netip.Addr, pools []string, locator *placement.Locator) http.Header {
	header := http.Header{"User-Agent": {"ringkeeper"}, "Accept": {"*/*"}}
	if v == likePurge {
		return header
	}
	header.Set(forwardedProto, v.scheme)
	header.Set("X-Forwarded-For", client.String())
	if v.coding != "" {
		header.Set(acceptEncoding, v.coding)
	}
	for _, pool := range pools {
		if sent, routed := locator.SentHeader(url, request.Request{Header: header, Client: client}, pool); routed {
			header = sent
		}
	}
	return header
}
