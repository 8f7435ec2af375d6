package e2e

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// http2 returns a client of the default listener that speaks HTTP/2 without TLS.
func (s *scenario) http2() *http.Transport {
	transport := &http.Transport{Protocols: new(http.Protocols), DisableCompression: true}
	transport.Protocols.SetUnencryptedHTTP2(true)
	transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, s.edge)
	}
	s.Cleanup(transport.CloseIdleConnections)
	return transport
}

// sendOver sends a GET with net/http, which over HTTP/2 sends each cookie on a line of its own.
// It uses TLS unless the transport names its protocols.
func (s *scenario) sendOver(transport *http.Transport, r lab.Request) lab.Response {
	s.Helper()
	request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, r.URL(), nil)
	s.must(err)
	if transport.Protocols == nil {
		request.URL.Scheme = "https"
	}
	for _, line := range r.Header {
		name, value, _ := strings.Cut(line, ":")
		request.Header.Add(name, strings.TrimSpace(value))
	}
	response, err := transport.RoundTrip(request)
	s.must(err)
	defer response.Body.Close()
	return lab.Response{Status: response.StatusCode, Header: response.Header, Body: s.body(response)}
}

// keyedSites returns four sites with one key: flat and compound, each with and without the script.
func keyedSites(label, key, changedHeader string) (sites []part) {
	for _, pool := range []string{"a", "all"} {
		setting := fmt.Sprintf("key: [path, %q]", key)
		sites = append(sites,
			site(fmt.Sprintf("%s.%s.plain", label, pool), pool, setting),
			site(fmt.Sprintf("%s.%s.script", label, pool), pool, setting, "headers: {remove: "+changedHeader+"}"))
	}
	return sites
}

// headerVariants returns some ways to write a header, each a list of lines.
func headerVariants(name string, values ...[]string) (list [][]string) {
	for _, lines := range values {
		var header []string
		for _, value := range lines {
			header = append(header, name+":"+value)
		}
		list = append(list, header)
	}
	return list
}

func TestWhereAgreesOnEveryWayToWriteAHeader(t *testing.T) {
	s := newScenario(t)
	text := [][]string{{"b", "a"}, {" b, a\t"}, {"", "a", "", "a"}, {""}, {"", ""}, {`"a"  b`, "é"}}
	cookies := headerVariants("Cookie", [][]string{
		{"a=1; sid=2; sid=3"}, {"a=1", "sid=2", "sid=3"}, {`sid="2"`}, {`sid=""`, "sid=3"}, {"sid=; sid=3"}, {`sid="`},
		{"sid; sid=a=b"}, {"sid =1;sid= 2 ;a=1"}, {"a=1;\tsid=2"}, {"a=1, sid=2"}, {"", ";;sid=2;"}, {`a="x; sid=2"`},
	}...)
	cases := []struct {
		key, header string
		variants    [][]string
	}{
		{"header:accept", "accept", headerVariants("Accept", text...)},
		{
			"header:x-tenant", "x-tenant",
			append(headerVariants("X-Tenant", text...), []string{"X-Tenant: a", "Connection: keep-alive, x-tenant"}),
		},
		{"header:cookie", "cookie", cookies},
		{"cookie:sid", "cookie", cookies},
		{"header:referer", "referer", headerVariants("Referer", [][]string{
			{"https://a.example:8/b?c|d"}, {"https://a.example/#b"}, {"https://a.example/#"}, {"https://u@a.example/"},
			{"/a:b", "c"},
			{"a b"}, {"about:blank"}, {"android-app://a.example/"}, {"http://[::1]/"}, {"http://a.example/é"}, {"/a#b"},
			{""},
		}...)},
		{"client_ip", "x-other", headerVariants("X-Forwarded-For", [][]string{
			{"127.0.0.3", ""}, {"127.0.0.3", "127.0.0.4"}, {"127.0.0.3,"}, {"0:0::01"}, {"::ffff:127.0.0.3"},
			{"127.0.0.3:80"}, {"[::1]"},
		}...)},
	}
	parts := []part{
		listener("edge", s.edge, "trusted_hops: 1"),
		pool("all", "pools: [a, b]"), pool("a", s.members("a", 5)), pool("b", s.members("b", 5)),
	}
	for i, c := range cases {
		parts = append(parts, keyedSites(fmt.Sprint("k", i), c.key, c.header)...)
	}
	s.serve(parts...)

	transport := s.http2()
	for i, c := range cases {
		for _, header := range c.variants {
			var requests []lab.Request
			for _, site := range keyedSites(fmt.Sprint("k", i), c.key, c.header) {
				for n := range 3 {
					requests = append(requests,
						lab.Request{Host: site.name, URI: fmt.Sprint("/", n), Header: header, From: loopback(1)})
				}
			}
			what := fmt.Sprintf("%s with %q", c.key, header)
			want := s.ownersByWhere(requests)
			s.sameOwners(what, s.owners(requests), want)

			// Envoy joins the cookies of HTTP/2 into one line, which a key of the whole header shows.
			wholeCookies := c.key == "header:cookie" && !slices.Equal(header, cookies[0])
			if wholeCookies || c.key == "client_ip" || strings.Contains(what, "Connection") ||
				strings.Contains(what, `\tsid`) {
				continue
			}
			var got lab.Owners
			for _, r := range requests {
				got = append(got, s.sendOver(transport, r).Member())
			}
			s.sameOwners(what+" over HTTP/2", got, want)
		}
	}
}

// Envoy lists the headers whose lines it joins when it starts, so a version that adds one fails here.
func TestWhereAgreesOnEachHeaderThatEnvoyJoins(t *testing.T) {
	s := newScenario(t)
	main := pool("main", s.members("m", 5))
	s.serve(main)
	listing, err := s.lab.Start("listing", envoyBinary,
		"--disable-hot-restart", "--concurrency", "1", "--config-yaml", "{node: {id: a}}")
	s.must(err)
	line := regexp.MustCompile(`request header map: \d+ bytes: (\S+)\n`)
	s.until("Envoy lists the headers", func() bool { return line.MatchString(listing.Log()) })
	s.killProcess(listing)

	unkeyable := regexp.MustCompile(`^(:|x-envoy-|x-forwarded-(for|proto|client-cert)$|` +
		`(connection|content-length|expect|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$)`)
	names := slices.DeleteFunc(strings.Split(line.FindStringSubmatch(listing.Log())[1], ","), unkeyable.MatchString)
	parts := []part{main}
	for _, name := range names {
		parts = append(parts, site(name, "main", fmt.Sprintf("key: [path, header:%s]", name)))
	}
	s.edit(parts...)
	for _, name := range names {
		requests := vary(6, func(_ int, r *lab.Request) {
			r.Host, r.From, r.Header = name, loopback(1), []string{name + ": b", name + ": a"}
		})
		s.sameOwners(name, s.owners(requests), s.ownersByWhere(requests))
	}
}
