package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"ringkeeper/test/lab"
)

// countingOrigin starts an origin whose every answer has a new body, good for an hour.
// A request's X-Answer-With lines become headers of the response.
func (s *scenario) countingOrigin() *lab.Member {
	origin := s.member("origin")
	var answers atomic.Int64
	origin.Handle(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			s.Errorf("a %s reached the origin", r.Method)
		}
		w.Header().Del("Content-Type")
		w.Header().Set("Cache-Control", "max-age=3600")
		for _, line := range r.Header.Values("X-Answer-With") {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Add(name, value)
		}
		fmt.Fprint(w, "answer ", answers.Add(1))
	})
	return origin
}

// tagged is a request that countingOrigin answers with the given header lines.
func tagged(uri string, lines ...string) lab.Request {
	r := get(uri)
	for _, line := range lines {
		r.Header = append(r.Header, "X-Answer-With: "+line)
	}
	return r
}

// unstartedCache is a member, for the pool file, whose address a real cache will take.
func (s *scenario) unstartedCache(name string) *lab.Member { return s.lab.MemberAt(name, s.lab.Addr()) }

func (s *scenario) printedConfig(kind, file, pool string, flags ...string) string {
	s.Helper()
	text, err := s.lab.CacheConfig(s.ctx, xdsBinary, kind, file, pool, flags...)
	s.must(err)
	return text
}

// recipe returns the code block of docs/guides/caches.md that has the given text.
func (s *scenario) recipe(with string) string {
	s.Helper()
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(s.read("../../docs/guides/caches.md"), -1) {
		if strings.Contains(block[1], with) {
			return block[1]
		}
	}
	s.Fatalf("docs/guides/caches.md has no recipe with %q", with)
	return ""
}

func (s *scenario) sendTo(addr string, r lab.Request) lab.Response {
	s.Helper()
	response, err := lab.Send(s.ctx, addr, r)
	s.must(err)
	return response
}

// checkClears has the cache at addr store every object, and checks which of them invalidate clears.
func (s *scenario) checkClears(what, addr string, invalidate func(), cleared []lab.Request, kept ...lab.Request) {
	s.Helper()
	objects := append(cleared[:len(cleared):len(cleared)], kept...)
	var bodies []string
	for _, r := range objects {
		var body string
		s.until(what+": "+r.URL()+" is cached", func() bool {
			last := body
			body = s.sendTo(addr, r).Body
			return body == last
		})
		bodies = append(bodies, body)
	}
	invalidate()
	for i, r := range objects {
		equal(s, fmt.Sprint(what, " clears ", r.URL(), r.Header), s.sendTo(addr, r).Body != bodies[i], i < len(cleared))
	}
}

func (s *scenario) purging(args ...string) func() {
	return func() { s.run(append([]string{"purge"}, args...)...) }
}

func onHost(host string, r lab.Request) lab.Request {
	r.Host = host
	return r
}

// varyRecipe returns the manual's pool file for a cache that purges one variant at a time.
func (s *scenario) varyRecipe(cache *lab.Member) string {
	return strings.NewReplacer("127.0.0.1:8080", s.edge, "127.0.1.1:8000", cache.Addr).Replace(s.recipe("encodings:"))
}

// encodingVariants are requests for /vary, whose answers have Vary: Accept-Encoding.
func encodingVariants() []lab.Request {
	const vary = "X-Answer-With: Vary: Accept-Encoding"
	return []lab.Request{
		get("/vary", vary), get("/vary", vary, "Accept-Encoding: gzip"),
		get("/vary", vary, "Accept-Encoding: gzip, deflate, br"), get("/vary", vary, "Accept-Encoding: rare"),
	}
}

func TestNginxTakesPurges(t *testing.T) {
	s := newScenario(t)
	origin, cache := s.countingOrigin(), s.unstartedCache("nginx")
	file := s.varyRecipe(cache)
	parts, err := s.lab.NginxConfig(s.ctx, xdsBinary, file, "caches")
	s.must(err)
	parts.HTTP = s.printedConfig("nginx", file, "caches") // the whole output can stand for this part
	parts.Location += s.recipe("proxy_no_cache")
	_, err = s.lab.NginxWith(s.ctx, cache.Name, cache.Addr, origin.Addr, parts)
	s.must(err)
	s.must(s.xds.Save(file))
	s.start()
	s.proxy("default")

	for _, uri := range []string{"/a", "/a?b=c", "/what%3F/x%20y"} {
		s.run("purge", www+uri) // not in the cache yet
		s.checkClears("a purge", s.edge, s.purging(www+uri), []lab.Request{get(uri)}, get("/other"))
	}
	equal(s, "requests at the origin", origin.Requests(), 7)
	s.checkClears("a purge", cache.Addr, s.purging(www+"/host"),
		[]lab.Request{onHost("WWW.Example.com", get("/host"))}, onHost("other.example", get("/host")))

	s.checkClears("a purge with Vary", s.edge, s.purging(www+"/vary"), encodingVariants())
	personal := tagged("/personal", "Vary: Accept-Encoding, Cookie")
	earlier := s.send(personal).Body
	equal(s, "a response with another Vary is stored", s.send(personal).Body == earlier, false)

	s.checkClears("a refused purge", s.edge, func() {
		purge := withMethod("PURGE", get("/a"))
		equal(s, "a client's PURGE", s.send(purge).Status, http.StatusMethodNotAllowed)
		for _, r := range []lab.Request{
			withMethod("PURGE", get("/a", "X-Purge-Method: regex")), withMethod("PURGE", get("/a", "X-Purge-Tag: news")),
			withMethod("PURGE", get("/a", "X-Magento-Tags-Pattern: .*")), withMethod("BAN", get("/a")),
		} {
			equal(s, fmt.Sprint(r.Method, r.Header), s.sendTo(cache.Addr, r).Status, http.StatusBadRequest)
		}
	}, nil, get("/a"))
}

func TestCachesTakePurgesOnlyFromPurgers(t *testing.T) {
	s := newScenario(t)
	origin, varnish, nginx := s.countingOrigin(), s.unstartedCache("varnish"), s.unstartedCache("nginx")
	caches := pool("main", varnish, nginx, "purge: {url: {method: EVICT, headers: {X-Forwarded-Proto: '{protocol}'}}}")
	file, purgers := s.file(caches), "--purgers="+loopback(7).String()
	_, err := s.lab.VarnishCache(s.ctx, varnish.Name, varnish.Addr, origin.Addr, s.printedConfig("varnish", file, "main", purgers), "")
	s.must(err)
	parts, err := s.lab.NginxConfig(s.ctx, xdsBinary, file, "main", purgers)
	s.must(err)
	_, err = s.lab.NginxWith(s.ctx, nginx.Name, nginx.Addr, origin.Addr, parts)
	s.must(err)

	for _, cache := range []*lab.Member{varnish, nginx} {
		from := func(caller byte, status int, header ...string) func() {
			r := withMethod("EVICT", get("/a", append(header, "X-Forwarded-Proto: https")...))
			r.From = loopback(caller)
			return func() { equal(s, fmt.Sprint(cache.Name, r.From, header), s.sendTo(cache.Addr, r).Status, status) }
		}
		object := get("/a", "X-Forwarded-Proto: https")
		s.checkClears("a purger", cache.Addr, from(7, http.StatusOK), []lab.Request{object})
		s.checkClears("a stranger", cache.Addr, from(8, http.StatusMethodNotAllowed), nil, object)
		s.checkClears("a proxy", cache.Addr, from(7, http.StatusMethodNotAllowed, "X-Forwarded-For: 127.0.0.9"), nil, object)
	}
}

func TestTrafficServerTakesPurges(t *testing.T) {
	s := newScenario(t)
	origin, cache := s.countingOrigin(), s.unstartedCache("ats")
	_, err := s.lab.TrafficServer(s.ctx, cache.Name, cache.Addr, origin.Addr, s.recipe("set-status"))
	s.must(err)
	s.serve(pool("main", cache, "purge: {ok: [200, 404]}"))

	s.run("purge", www+"/vary") // not in the cache yet
	s.checkClears("a purge", s.edge, s.purging(www+"/vary"), encodingVariants(), get("/other"))
	s.checkClears("a client's PURGE", s.edge, func() { s.send(withMethod("PURGE", get("/other"))) }, nil, get("/other"))
}
