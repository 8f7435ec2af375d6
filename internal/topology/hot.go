package topology

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
)

// MaxSpread is the most URLs that a pool spreads at once.
const MaxSpread = 16

// HotURL is a URL whose GET and HEAD requests go to all of a pool's members. Its text is
// the clients' own, so it may only ever be compared, or shown escaped.
type HotURL struct {
	Pool string `json:"pool"`
	// Site and Rule, an index into the site's Rules, say where its requests are routed.
	Site string `json:"site"`
	Rule int    `json:"rule"`
	// Host may have a port, and URI a query.
	Host string `json:"host"`
	URI  string `json:"uri"`
	// AnyQuery is set if the key ignores the query. URI then has none, and stands for all of them.
	AnyQuery bool `json:"any_query,omitempty"`
}

func (u HotURL) String() string { return u.Host + u.URI }

// Covers reports whether a request for this host and URI is one for the URL.
func (u HotURL) Covers(host, uri string) bool {
	if u.AnyQuery {
		uri, _, _ = strings.Cut(uri, "?")
	}
	return host == u.Host && uri == u.URI
}

// Allowed reports whether a file lets the URL be spread.
func (u HotURL) Allowed(cfg *config.Config) bool {
	pool, site := cfg.Pools[u.Pool], cfg.Sites[u.Site]
	if pool == nil || !pool.Hot || site == nil {
		return false
	}
	rules := site.Rules()
	if u.Rule >= len(rules) {
		return false
	}
	rule := rules[u.Rule]
	return rule.Pool == u.Pool && rule.KeysAnObject() && u.AnyQuery == rule.IgnoresQuery()
}

// spreadURLs returns the URLs that a pool spreads, oldest first. Replicas may
// together have chosen too many, so the limit applies here.
func spreadURLs(pool string, cfg *config.Config, since map[HotURL]time.Time) []HotURL {
	urls := RecordedHotURLs(pool, cfg, since)
	return urls[:min(len(urls), MaxSpread)]
}

// RecordedHotURLs returns those of the URLs on record that a file lets a pool spread, oldest first.
func RecordedHotURLs(pool string, cfg *config.Config, since map[HotURL]time.Time) []HotURL {
	var urls []HotURL
	for u := range since {
		if u.Pool == pool && u.Allowed(cfg) {
			urls = append(urls, u)
		}
	}
	slices.SortFunc(urls, func(a, b HotURL) int {
		return cmp.Or(since[a].Compare(since[b]), cmp.Compare(a.String(), b.String()), a.Rule-b.Rule, cmp.Compare(a.Site, b.Site))
	})
	return urls
}
