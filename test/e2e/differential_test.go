package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

// ownConfig is an operator's configuration of a cache, with the requests that exercise it.
type ownConfig struct {
	name string
	// own, server and http are as in lab.CacheTier, and flags are for `xds cache-config`.
	own, server, http string
	flags             []string
	// origin sets a response's headers, and may write its status. The body says when it was fetched, and for what.
	origin http.HandlerFunc
	// size pads each body.
	size     int
	requests []lab.Request
	// refetched counts the objects that cannot be handed off, and so come from the origin once more.
	refetched int
	// brief, if it has a URI, lives for briefLife.
	brief lab.Request
	// thenFails has the origin fail once brief has expired.
	thenFails bool
}

const briefLife = 3 * time.Second

// twinSites is one configuration twice: alone, and with our parts in a pool that is about to hand off.
type twinSites struct {
	*cacheTier
	config    ownConfig
	plain     *lab.CacheTier
	plainEdge string
	// edition is what the origins now publish, so a response shows whether it came from a store.
	edition atomic.Int64
	failing atomic.Bool
}

func TestOurPartsDoNotChangeWhatASiteDoes(t *testing.T) {
	t.Parallel()
	for kind, configs := range map[lab.CacheKind][]ownConfig{lab.VarnishKind: varnishConfigs(), lab.NginxKind: nginxConfigs()} {
		for _, config := range configs {
			t.Run(string(kind)+" "+config.name, func(t *testing.T) { newTwinSites(t, kind, config).compareThroughAHandoff() })
		}
	}
}

func newTwinSites(t *testing.T, kind lab.CacheKind, config ownConfig) *twinSites {
	c := newCacheTier(t, kind, 2)
	c.settings = append(c.settings, "purge: true")
	plain, err := c.lab.CacheTier(kind, 1)
	c.must(err)
	plain.Unconfigure()
	s := &twinSites{cacheTier: c, config: config, plain: plain, plainEdge: c.lab.Addr()}
	for _, tier := range []*lab.CacheTier{c.CacheTier, plain} {
		tier.Own, tier.OwnServer, tier.OwnHTTP = config.own, config.server, config.http
		tier.Serve(s.answer)
	}
	c.must(c.Configure(c.ctx, xdsBinary, c.file(s.parts(0)...), "main", config.flags...))
	c.must(c.Start(c.ctx, c.Caches...))
	c.must(plain.Start(c.ctx, plain.Caches...))
	c.serve(s.parts(0)...)
	return s
}

func (s *twinSites) parts(owner int) []part {
	return []part{
		s.main(s.Caches[owner]), pool("plain", s.plain.Caches), listener("edge", s.edge), listener("plain", s.plainEdge),
		{"sites", "ours", []string{"hosts: " + www, "listeners: edge", "pool: main"}},
		{"sites", "plain", []string{"hosts: " + www, "listeners: plain", "pool: plain"}},
	}
}

func (s *twinSites) answer(w http.ResponseWriter, r *http.Request) {
	if s.failing.Load() {
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html")
	if s.config.origin != nil {
		s.config.origin(w, r)
	}
	fmt.Fprintf(w, "edition %d of %s%s", s.edition.Load(), r.RequestURI, strings.Repeat(".", s.config.size))
}

func (s *twinSites) compareThroughAHandoff() {
	s.sendMix("before", 1)
	allowed := s.config.refetched
	if allowed == 0 {
		s.edition.Add(1)
	}
	s.edit(s.parts(1)...)
	ours, plain := s.Fetches(), s.plain.Fetches()
	s.sendMix("in the handoff", 2)
	s.compare("a new object", get("/new"), true)
	if extra := s.Fetches() - ours - (s.plain.Fetches() - plain); extra > allowed {
		s.Errorf("the handoff cost %d more fetches", extra)
	}
	if s.config.brief.URI != "" {
		s.compareLifetimes()
	}
}

// sendMix sends each request three times, in a seeded order.
func (s *twinSites) sendMix(when string, seed uint64) {
	mix := slices.Repeat(s.config.requests, 3)
	testseed.Rand(seed).Shuffle(len(mix), func(i, j int) { mix[i], mix[j] = mix[j], mix[i] })
	for _, r := range mix {
		s.compare(when, r, true)
	}
}

func (s *twinSites) compare(when string, r lab.Request, sameHeaders bool) {
	s.Helper()
	got, want := s.send(r), s.sendTo(s.plainEdge, r)
	what := fmt.Sprintf("%s, %s %.80q", when, r.URI, strings.Join(r.Header, "; "))
	equal(s, what, gist(got), gist(want))
	if sameHeaders {
		equal(s, what, comparableHeaders(got), comparableHeaders(want))
	}
}

func gist(r lab.Response) string {
	return fmt.Sprintf("%d, %d bytes: %.80q", r.Status, len(r.Body), r.Body)
}

// comparableHeaders leaves out those that tell the time, or how the body was framed.
func comparableHeaders(r lab.Response) http.Header {
	header := r.Header.Clone()
	for _, name := range []string{"Date", "Age", "X-Varnish", "Accept-Ranges", "Content-Length", "X-Cache-Status"} {
		header.Del(name)
	}
	header["Via"] = []string{fmt.Sprint(strings.Count(strings.Join(header["Via"], ","), "1.1 "), " hops")} // it may name the cache
	for name, lines := range header {
		header[name] = []string{strings.ReplaceAll(strings.Join(lines, ","), ", ", ",")}
	}
	return header
}

// compareLifetimes has a copy taken late in its original's life, and both sites asked once that is over.
func (s *twinSites) compareLifetimes() {
	s.edit(s.parts(0)...)
	s.compare("at first", s.config.brief, true)
	stored := time.Now()
	s.edition.Add(1)
	s.edit(s.parts(1)...)
	s.until("half its life is over", func() bool { return time.Since(stored) > briefLife/2 })
	s.send(s.config.brief)
	s.until("its life is over", func() bool { return time.Since(stored) > briefLife+time.Second }) // nginx counts whole seconds
	s.edition.Add(1)
	s.failing.Store(s.config.thenFails)
	s.compare("after its life", s.config.brief, false)
}

// withHeaders returns an origin that sets some headers, given as lines, in place of its usual ones.
func withHeaders(lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		given := http.Header{}
		for _, line := range lines {
			name, value, _ := strings.Cut(line, ": ")
			given.Add(name, value)
		}
		for name, values := range given {
			w.Header()[name] = slices.DeleteFunc(values, func(v string) bool { return v == "" })
		}
	}
}

// onlyFor returns an origin that differs from the usual one for the paths with a prefix.
func onlyFor(prefix string, origin http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, prefix) {
			origin(w, r)
		}
	}
}
