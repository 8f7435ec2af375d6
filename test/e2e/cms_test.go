package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"ringkeeper/test/lab"
)

// versionedOrigin starts an origin whose every response is the current version, and is tagged with its first folder.
func (s *scenario) versionedOrigin() (*lab.Member, *atomic.Int32) {
	origin, version := s.member("origin"), new(atomic.Int32)
	origin.Handle(func(w http.ResponseWriter, r *http.Request) {
		folder, _, _ := strings.Cut(r.URL.Path[1:], "/")
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Vary", "Accept-Encoding")
		for _, name := range []string{"X-Tags", "X-Magento-Tags", "Cache-Tags", "xkey"} {
			w.Header().Set(name, folder)
		}
		fmt.Fprint(w, version.Load())
	})
	return origin, version
}

func TestPlugInsClearEveryTier(t *testing.T) {
	s := newScenario(t)
	origin, version := s.versionedOrigin()
	front, inner, shield := s.lab.Addr(), s.lab.Addr(), s.lab.Addr()
	parts := []part{
		listener("edge", s.edge), listener("inner", inner),
		pool("front", entry(front), "purge: {after: shield}"), pool("shield", entry(shield), "purge: true"),
		site(www, "front", "listeners: edge"), site("*", "shield", "listeners: inner"),
	}
	printed, err := s.lab.CacheConfig(s.ctx, xdsBinary, "varnish", s.file(parts...), "front")
	s.must(err)
	_, err = s.lab.VarnishCache(s.ctx, "shield", shield, origin.Addr, printed, "")
	s.must(err)
	_, err = s.lab.VarnishCache(s.ctx, "front", front, inner, printed, "")
	s.must(err)
	s.xds.Flags = []string{"--allow", "127.0.0.1", "--purge-allow", "127.0.16.*"}
	s.serve(parts...)

	news, sport := get("/news/a"), get("/sport/a")
	invalidate := func(method, host, uri string, header ...string) lab.Request {
		return lab.Request{Method: method, Host: host, URI: uri, Header: header, From: loopback(1)}
	}
	for sender, r := range map[string]lab.Request{
		"WordPress":     invalidate("PURGE", www, "/news/.*", "X-Purge-Method: regex", "Referer: http://"+s.xds.API+"/news/.*"),
		"WordPress URL": invalidate("PURGE", www, "/news/a", "X-Purge-Method: default"),
		"Magento":       invalidate("PURGE", s.xds.API, "/", "X-Magento-Tags-Pattern: ((^|,)news(,|$))"),
		"a script":      invalidate("PURGE", www, "/", "X-Purge-Tag: news", "X-Forwarded-Proto: https", "X-Request-Id: 1"),
		"Drupal":        invalidate("BAN", s.xds.API, "/", "Cache-Tags: node:1 news"),
		"FOSHttpCache":  invalidate("BAN", www, "/", "X-Host: .*", "X-Url: ^/news/", "X-Content-Type: .*"),
		"xkey":          invalidate("PURGEKEYS", www, "/", "xkey-purge: news"),
	} {
		s.send(news)
		untouched := s.send(sport).Body
		latest := fmt.Sprint(version.Add(1))
		equal(s, "the old copy is cached before "+sender, s.send(news).Body != latest, true)
		_, answer := s.callAPI(r)
		equal(s, sender+": error", answer.Error, "")
		s.awaitPurge(answer.ID)
		equal(s, sender+": the page", s.send(news).Body, latest)
		equal(s, sender+": another page", s.send(sport).Body, untouched)
	}

	_, answer := s.callAPI(invalidate("PURGE", www, "/.*", "X-Purge-Method: regex"))
	s.awaitPurge(answer.ID)
	equal(s, "after WordPress's purge of everything", s.send(sport).Body, fmt.Sprint(version.Load()))

	before := origin.Requests()
	withBody := invalidate("BAN", www, "/", "Cache-Tags: news")
	withBody.Body = "GET / HTTP/1.1\r\n\r\n"
	for _, c := range []struct {
		request lab.Request
		want    int
	}{
		{invalidate("GET", www, "/a", "X-Purge-Tag: news"), http.StatusForbidden},
		{invalidate("POST", www, "/a", "X-HTTP-Method-Override: PURGE"), http.StatusForbidden},
		{invalidate("BAN", www, "/", "Cache-Tags: "+strings.Repeat("a", 40<<10)), http.StatusRequestEntityTooLarge},
		{withBody, http.StatusBadRequest},
		// Varnish refuses these itself.
		{invalidate("BAN", www, "/", "Cache-Tags: "+strings.Repeat("a", 27<<10)), http.StatusBadGateway},
		{invalidate("BAN", www, "/a"), http.StatusBadGateway},
	} {
		status, _ := s.callAPI(c.request)
		equal(s, fmt.Sprintf("%.80q", c.request.Bytes()), status, c.want)
	}
	equal(s, "requests that reached the origin", origin.Requests(), before)
}

func TestARelayedBanOutlivesTheLeader(t *testing.T) {
	f := newFleet(newScenario(t))
	front, shield, away := f.member("front"), f.member("shield"), f.member("away")
	var shieldAccepts atomic.Bool
	var mu sync.Mutex
	var bans []string
	for _, m := range []*lab.Member{front, shield, away} {
		m.Handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Method != "BAN" {
				return
			}
			if m == shield && !shieldAccepts.Load() {
				w.WriteHeader(http.StatusServiceUnavailable)
				return
			}
			equal(t, "the ban at "+m.Name,
				[]string{r.Host, r.RequestURI, r.Header.Get("Cache-Tags"), r.Header.Get("Authorization")},
				[]string{www, "//a|b", "caf\xe9", ""})
			mu.Lock()
			defer mu.Unlock()
			bans = append(bans, m.Name)
		})
	}
	received := func() string {
		mu.Lock()
		defer mu.Unlock()
		return strings.Join(bans, " ")
	}
	setMode(lab.Sick, away)
	f.must(f.replicas.Serve(f.ctx, f.file(
		pool("front", front, away, checked, "purge: {after: shield}"), pool("shield", shield, "purge: true"))))
	leader := f.leader()
	f.on(f.except(leader)[0])

	// The call would wait for the shield, so it is left to run.
	var call sync.WaitGroup
	defer call.Wait()
	ban := lab.Request{Method: "BAN", Host: www, URI: "//a|b", Header: []string{"Cache-Tags: caf\xe9", "Authorization: Basic YQ=="}}
	api := f.xds.API
	call.Go(func() { _, _ = lab.Send(f.ctx, api, ban) })
	var list struct{ Purges []purgeStatus }
	f.until("the ban is accepted", func() bool {
		return f.xds.Get(f.ctx, "/v1/purges", &list) == nil && len(list.Purges) == 1
	})
	equal(f, "bans while the shield fails", received(), "")

	f.stop(leader.Process)
	shieldAccepts.Store(true)
	f.awaitPurge(list.Purges[0].ID)
	equal(f, "the order", strings.HasPrefix(received(), "shield front"), true)
	equal(f, "the member that is down got it", strings.Contains(received(), "away"), false)
	setMode(lab.Healthy, away)
	f.until("the debt is paid", func() bool { return strings.Contains(received(), "away") })
}

func TestATemplateClearsEachSchemeAndEncoding(t *testing.T) {
	s := newScenario(t)
	origin, version := s.versionedOrigin()
	cache := s.lab.Addr()
	const variant = "$http_x_forwarded_proto $http_accept_encoding $host"
	_, err := s.lab.NginxCache(s.ctx, "nginx", cache, origin.Addr, "", fmt.Sprintf(`
		proxy_cache_key "%s$uri";
		proxy_ignore_headers Vary;
		location ~ ^/purge(/.*) { proxy_cache_purge cache "%[1]s$1"; }`, variant))
	s.must(err)
	s.serve(listener("edge", s.edge, "trusted_hops: 1"), pool("main", entry(cache),
		`purge: {url: {method: GET, path: "/purge{uri}", headers: {X-Forwarded-Proto: "{protocol}"}, encodings: [gzip, br]}}`))

	expect := func(when, want string) {
		for _, scheme := range []string{"X-Forwarded-Proto: http", "X-Forwarded-Proto: https"} {
			for _, encoding := range []string{"Accept: */*", "Accept-Encoding: gzip", "Accept-Encoding: br"} {
				equal(s, when+", with "+scheme+" and "+encoding, s.send(get("/a", scheme, encoding)).Body, want)
			}
		}
	}
	expect("at first", "0")
	version.Add(1)
	expect("before the purge", "0")
	status, _ := s.purge("25s", "/a")
	equal(s, "status", status, http.StatusOK)
	expect("after the purge", "1")
}
