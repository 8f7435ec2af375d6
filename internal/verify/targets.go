package verify

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/placement"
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

// variants are requested in this order. There are three codings because nginx, once its first copy
// is purged, misses on the next request and on the one for that first copy, whatever else it holds.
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
	down   string
	rules  []config.HeaderRule
	client netip.Addr
}

// Targets lists whom to ask for a URL, on behalf of a client. The error is that of [placement.Locator.Copies].
func Targets(url string, client netip.Addr, top *topology.Topology, locator *placement.Locator) ([]Target, error) {
	copies, err := locator.Copies(url)
	if err != nil {
		return nil, err
	}
	var targets []Target
	for _, name := range slices.Sorted(maps.Keys(copies)) {
		pool := top.Pools[name]
		t := Target{
			Pool: name, Purged: pool.Config.Purge != nil && pool.Config.Purge.URL != nil,
			tier: tierOf(top.Config, name), transport: wire.TransportFor(pool.Config),
			rules: headerRules(url, name, top, locator), client: client,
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

// headerRules returns the header rules without a match, of a site that sends the URL to a pool.
// If several of the site's routes lead there, it takes the last, which is the most general.
func headerRules(url, pool string, top *topology.Topology, locator *placement.Locator) []config.HeaderRule {
	isPool := func(leaf *topology.Pool) bool { return leaf.Config.Name == pool }
	hasMatch := func(rule config.HeaderRule) bool { return !reflect.ValueOf(rule.Match).IsZero() }
	for _, listener := range slices.Sorted(maps.Keys(top.Config.Listeners)) {
		site := top.Config.Sites[locator.Where(url, placement.Request{Listener: listener}).Site]
		if site == nil {
			continue
		}
		for _, route := range slices.Backward(site.Rules()) {
			if slices.ContainsFunc(top.Leaves(route.Pool), isPool) {
				return slices.DeleteFunc(slices.Clone(route.Handling.Headers), hasMatch)
			}
		}
	}
	return nil
}

// request returns the GET that a proxy would send for a variant.
func (t Target) request(v variant) *http.Request {
	header := http.Header{"User-Agent": {"ringkeeper"}, "Accept": {"*/*"}}
	req := &http.Request{Method: http.MethodGet, URL: wire.VerbatimURL(t.URI), Host: t.Host, Header: header}
	if v == likePurge {
		return req
	}
	header.Set(forwardedProto, v.scheme)
	header.Set("X-Forwarded-For", t.client.String())
	if v.coding != "" {
		header.Set(acceptEncoding, v.coding)
	}
	values := strings.NewReplacer("{protocol}", v.scheme, "{client_ip}", t.client.String())
	for _, rule := range t.rules {
		for _, name := range rule.Remove {
			header.Del(name)
		}
		for name, value := range rule.Set {
			header.Set(name, values.Replace(value))
		}
		for name, value := range rule.Add {
			header.Add(name, values.Replace(value))
		}
		if rule.Last {
			break
		}
	}
	header.Del("Host") // t.Host has any change to it
	return req
}
