package e2e

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"ringkeeper/test/lab"
)

// serveNumbered has the origin number its answers, and take their headers from the request's
// X-Answer-With. It fails the test if one of our headers reaches it.
func (c *cacheTier) serveNumbered() {
	var answers atomic.Int64
	c.Serve(func(w http.ResponseWriter, r *http.Request) {
		for name := range r.Header {
			if strings.HasPrefix(name, "X-Ringkeeper") {
				c.Errorf("%s reached the origin with %s", r.RequestURI, name)
			}
		}
		_, _ = io.Copy(io.Discard, r.Body) // so that an upload can finish
		for _, line := range r.Header.Values("X-Answer-With") {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Set(name, value)
		}
		if status, err := strconv.Atoi(w.Header().Get("Status")); err == nil {
			w.WriteHeader(status)
		}
		fmt.Fprintf(w, "answer %d in %q", answers.Add(1), r.Header.Get("X-Language"))
	})
}

// in returns a request with a further header line.
func in(r lab.Request, line string) lab.Request {
	r.Header = append(slices.Clip(r.Header), line)
	return r
}

func TestHandoffServesNothingWrong(t *testing.T) {
	onBothCaches(t, 2, func(c *cacheTier) {
		c.serveNumbered()
		if c.Kind == lab.VarnishKind { // a lifetime that the response does not show
			c.Own = `sub vcl_backend_response { set beresp.grace = 0s; if (bereq.url == "/brief") { set beresp.ttl = 4s; } }`
		}
		keyed := site(www, "main", "ignore_case: true") // so that the key has a header of its own
		c.begin(c.main(c.Caches[0]), keyed)
		variant := tagged("/vary", "Vary: X-Language")
		english, french := in(variant, "X-Language: en"), in(variant, "X-Language: fr")
		private := tagged("/private", "Cache-Control: private")
		missing := tagged("/missing", "Status: 404")
		brief := tagged("/brief", "Cache-Control: max-age=4")
		if c.Kind == lab.VarnishKind {
			brief = get("/brief")
		}
		whole, conditional := tagged("/whole", "Accept-Ranges: bytes"), tagged("/conditional", `ETag: "1"`)
		first := map[string]lab.Response{}
		for _, r := range []lab.Request{english, private, missing, whole, conditional, brief} {
			first[r.URI] = c.send(r)
		}
		stored := time.Now()
		c.edit(c.main(c.Caches[1]), keyed)

		// The copy is taken halfway through its life, and must not begin that again.
		c.until("half its life is over", func() bool { return time.Since(stored) > 2*time.Second })
		c.send(brief)

		equal(c, "another variant", strings.HasSuffix(c.send(french).Body, `"fr"`), true)
		copied := c.send(english)
		equal(c, "the stored variant", copied.Body, first["/vary"].Body)
		equal(c, "header names", headerNames(copied), headerNames(first["/vary"]))
		equal(c, "lines of Via", len(copied.Header.Values("Via")), len(first["/vary"].Header.Values("Via")))
		equal(c, "a private response crosses", c.send(private).Body == first["/private"].Body, false)
		equal(c, "a range", c.send(in(whole, "Range: bytes=0-5")).Body, "answer")
		equal(c, "the whole after a range", c.send(whole).Body, first["/whole"].Body)
		equal(c, "a conditional request", c.send(in(conditional, `If-None-Match: "1"`)).Status, http.StatusNotModified)
		equal(c, "the whole after a conditional request", c.send(conditional).Body, first["/conditional"].Body)
		for range 2 {
			again := c.send(missing)
			equal(c, "a stored 404", fmt.Sprint(again.Status, again.Body), fmt.Sprint(404, first["/missing"].Body))
		}
		before := c.Fetches()
		equal(c, "an origin's error", c.send(tagged("/error", "Status: 500", "Cache-Control: no-store")).Status, 500)
		equal(c, "a POST", c.send(withMethod("POST", whole)).Status, http.StatusOK)
		equal(c, "fetches for those two", c.Fetches()-before, 2)

		c.until("its life is over", func() bool { return time.Since(stored) > 5*time.Second }) // nginx counts whole seconds
		equal(c, "the copy outlives its original", c.send(brief).Body == first["/brief"].Body, false)

		// Nobody else can ask.
		ask := get("/whole", "X-Ringkeeper-Ask: "+string(c.Kind), "X-Ringkeeper-Handoff: main\ttext\tx")
		equal(c, "a client's ask", c.send(in(get("/new"), "X-Ringkeeper-Ask: "+string(c.Kind))).Status, http.StatusOK)
		ask.From = loopback(9)
		equal(c, "a stranger's ask at the proxy", c.sendTo(c.address, ask).Status, http.StatusForbidden)
		relayed := in(ask, "X-Forwarded-For: 127.0.0.9")
		equal(c, "an ask through another proxy", c.sendTo(c.Caches[0].Addr, relayed).Status, http.StatusGatewayTimeout)
	})
}

func headerNames(r lab.Response) (names []string) {
	for name := range r.Header {
		if name != "Accept-Ranges" && name != "Content-Length" { // these tell a hit from a streamed miss
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func TestHandoffKeepsToTheOperatorsVCL(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 2)
	other := c.member("other")
	c.Own = fmt.Sprintf(`
		backend other { .host = %q; }
		sub vcl_recv { if (req.url ~ "^/other") { set req.backend_hint = other; } }
		sub vcl_hash { if (req.http.X-Device) { hash_data(req.http.X-Device); unset req.http.X-Device; } }
		sub vcl_backend_response {
			set beresp.http.X-Seen = beresp.http.X-Seen + "x";
			set beresp.do_gzip = true;
			set beresp.do_esi = bereq.url == "/page";
		}
		sub vcl_deliver { unset resp.http.X-Tags; }`, other.Addr)
	var versions atomic.Int64
	c.Serve(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			w.Header().Set("X-Tags", "page")
			fmt.Fprint(w, `<p><esi:include src="/part"/></p>`)
			return
		}
		w.Header().Set("X-Tags", "part")
		fmt.Fprint(w, "version ", versions.Add(1))
	})
	purged := `purge: {key: {headers: {X-Purge-Tag: "{key}"}}}`
	c.begin(c.main(c.Caches[0], purged))
	equal(c, "the page", c.send(get("/page")).Body, "<p>version 1</p>")
	c.edit(c.main(c.Caches[1], purged))

	page := c.send(get("/page"))
	equal(c, "the page and its part, handed off", page.Body, "<p>version 1</p>")
	equal(c, "runs of vcl_backend_response", page.Header.Get("X-Seen"), "x")
	equal(c, "the backend of a miss", c.send(get("/other")).Member(), "other")
	phone := c.send(get("/device", "X-Device: phone")).Body
	equal(c, "a phone's page is stored for all", c.send(get("/device")).Body == phone, false)

	before := c.Fetches()
	c.run("purge", "--pool", "main", "--key", "part")
	equal(c, "the page after its part's tag is purged", c.send(get("/page")).Body, "<p>version 4</p>")
	equal(c, "fetches for that", c.Fetches()-before, 1)
}

func TestHandoffNeverCostsARequest(t *testing.T) {
	onBothCaches(t, 3, func(c *cacheTier) {
		// No check notices what happens to the source, and each try has 100 ms.
		c.settings = []string{"points: 1000", "timeouts: {receive: 2s}", c.handoff()}
		source, owner, plain := c.Caches[0], c.Caches[1], c.Caches[2]
		c.configure(c.main(source))
		c.must(c.Start(c.ctx, source, owner))
		c.Unconfigure()
		c.must(c.Start(c.ctx, plain))
		c.serve(c.main(source))
		c.edit(c.main(owner))
		fresh := func(prefix string) []lab.Request {
			return vary(40, func(i int, r *lab.Request) { r.URI = fmt.Sprint("/", prefix, i) })
		}

		c.must(syscall.Kill(-c.Process(source).PID(), syscall.SIGSTOP))
		equal(c, "fetches with a hung source", c.fetchesFor(fresh("hung")), 40)
		equal(c, "the hung source was passed over", c.stats("main/handoff.outlier_detection.ejections_enforced_total").Sum() > 0, true)
		c.Kill(source)
		equal(c, "fetches with a dead source", c.fetchesFor(fresh("dead")), 40)

		c.edit(c.main(owner, plain))
		c.owners(fresh("plain"))
		c.until("the status names the plain cache", func() bool {
			return strings.Contains(strings.Join(c.status().Problems, ""), "lack the cache's side of handoff, so their keys are not handed off: c3.")
		})
		equal(c, "a plain cache is a source", slices.Contains(c.sources("main"), plain.Name), false)

		c.killProcess(c.envoy.Process)
		answer := c.sendTo(owner.Addr, get("/alone", "X-Ringkeeper-Handoff: main\ttext\t/alone"))
		equal(c, "a hinted miss with the proxy down", answer.Body, "/alone")
	})
}

func TestASourceThatHasVanishedIsPassedOver(t *testing.T) {
	c := newCacheTier(t, lab.VarnishKind, 1)
	source := c.member("source")
	source.Handle(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGatewayTimeout) })
	c.settings = []string{"timeouts: {connect: 1m}", "exclusion: 0", c.handoff()}
	c.begin(c.main(source))
	c.edit(c.main(c.Caches))
	source.Die()
	c.must(c.lab.BlackHole(c.ctx, source.Addr))

	misses := 0
	c.until("the proxy stops asking it", func() bool {
		misses++
		equal(c, "a miss", c.send(get(fmt.Sprint("/", misses))).Status, http.StatusOK)
		return c.stats("main/handoff.outlier_detection.ejections_enforced_total").Sum() > 0
	})
	equal(c, "attempts to connect timed out", c.stats("main/handoff.upstream_cx_connect_timeout").Sum() > 0, true)
}

func TestHandoffKeepsToTheOperatorsNginx(t *testing.T) {
	c := newCacheTier(t, lab.NginxKind, 2)
	c.serveNumbered()
	c.OwnHTTP = `map $uri $private { default 0; ~^/mapped 1; }`
	c.OwnServer = `set $skip 0; proxy_cache_bypass $skip $private; proxy_no_cache $skip $private; proxy_hide_header Vary;
		rewrite ^(/[^h].*[^/])$ $1/ permanent;`
	c.Own = `client_max_body_size 50m; if ($http_cookie ~ logged_in) { set $skip 1; }`
	c.begin(c.main(c.Caches[0]))
	check := func(when string) {
		own := c.send(get("/page/"+when+"/", "Cookie: logged_in=1")).Body
		equal(c, when+": a stranger gets a user's page", c.send(get("/page/"+when+"/")).Body == own, false)
		mapped := get("/mapped/" + when + "/")
		earlier := c.send(mapped).Body
		equal(c, when+": an excluded path is stored", c.send(mapped).Body == earlier, false)
		upload := withMethod("POST", get("/upload/"))
		upload.Body = strings.Repeat("x", 2<<20)
		equal(c, when+": an upload", c.send(upload).Status, http.StatusOK)
	}
	check("closed")
	variant := tagged("/vary/", "Vary: X-Language")
	english := c.send(in(variant, "X-Language: en")).Body
	c.edit(c.main(c.Caches[1]))
	check("open")
	equal(c, "the copy", c.send(in(variant, "X-Language: en")).Body, english)
	c.contains("another variant", c.send(in(variant, "X-Language: fr")).Body, `"fr"`)
}

func TestASourceThatFailsInACopyCostsNoRequest(t *testing.T) {
	onBothCaches(t, 1, func(c *cacheTier) {
		source := c.member("source")
		source.Handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("X-Ringkeeper-Ask") != string(c.Kind) {
				w.WriteHeader(http.StatusGatewayTimeout)
				return
			}
			c.giveSlowCopy(w, r, nil)
		})
		c.settings = []string{"timeouts: {receive: 4s}", c.handoff()}
		c.begin(c.main(source))
		c.edit(c.main(c.Caches))
		equal(c, "the body", c.send(get("/cut")).Body, "/cut")
	})
}

// giveSlowCopy answers an ask as a source would, but holds back half the body until rest is closed.
func (c *cacheTier) giveSlowCopy(w http.ResponseWriter, r *http.Request, rest <-chan struct{}) {
	half := strings.Repeat("a", 50000)
	w.Header().Set("Cache-Control", "max-age=100")
	w.Header().Set("Content-Length", strconv.Itoa(2*len(half)))
	w.Header().Set("X-Ringkeeper-Copy", "100.0 0.0 0.0 false")
	if c.Kind == lab.NginxKind {
		w.Header().Set("X-Ringkeeper-Copy", "nginx HIT 0 "+time.Now().UTC().Format(http.TimeFormat))
	}
	fmt.Fprint(w, half)
	_ = http.NewResponseController(w).Flush()
	select {
	case <-rest:
		fmt.Fprint(w, half)
	case <-r.Context().Done():
	}
}

func TestRefusedAsksAreAProblem(t *testing.T) {
	c := newCacheTier(t, lab.NginxKind, 2)
	c.settings = []string{"handoff: " + c.address} // the caches connect from 127.0.0.1, which is no member's address
	c.begin(c.main(c.Caches[0]))
	c.edit(c.main(c.Caches))
	c.owners(keys(400))
	c.until("the status says so", func() bool {
		return strings.Contains(strings.Join(c.status().Problems, ""), "Proxies refuse asks from 127.0.0.1")
	})
	out, _ := c.xds.Roll(c.ctx, "main", c.restart)
	c.contains("a roll", out, "add it to handoff.clients")
}
