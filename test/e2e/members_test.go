package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

func TestMembersStatusesAreRetriedForReadsAlone(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	m[0].Handle(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(map[bool]int{true: 500, false: 503}[r.Header.Get("X-Other") != ""])
	})
	for _, parts := range [][]part{
		{pool("main", m, "retry_on: [502, 503]")},
		{pool("main", "pools: child", "retry_on: [502, 503]"), pool("child", m)},
	} {
		if s.envoy == nil {
			s.serve(parts...)
		}
		s.edit(parts...)
		r, next := s.ownedBy(m[0])
		equal(s, "a GET", s.send(r).Member(), next[0])
		equal(s, "a HEAD", s.send(withMethod("HEAD", r)).Member(), next[0])
		equal(s, "a POST", s.send(withMethod("POST", r)).Status, 503)
		equal(s, "a DELETE that asks for retries", s.send(withMethod("DELETE", in(r, "X-Envoy-Retry-On: 5xx"))).Status, 503)
		equal(s, "another status", s.send(in(r, "X-Other: 1")).Status, 500)
	}
}

func TestMembersShareABudgetThatSparesTheBody(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m, "timeouts: {total: 4s}", "retries: 3", "exclusion: 0"), pool("other", s.member("o")))
	setMode(lab.Stall, m[0])
	setMode(lab.Hang, m[1:]...)
	slow, _ := s.ownedBy(m[0])
	download := s.sendAsync(slow)
	s.until("the download has begun", func() bool { return m[0].Held() == 1 })

	// Each of these lasts the whole budget, and so does the download's silence.
	hung := find(s, s.where(keys(200)), "m2m3", func(a lab.Answer) string { return a.Member + a.Next[0] })
	for range 2 {
		equal(s, "with hung members", s.send(get(strings.TrimPrefix(hung.URL, "http://"+www))).Status, http.StatusGatewayTimeout)
	}
	equal(s, "tries", total((*lab.Member).Requests, m[1:]...), 4)
	m[0].Set(lab.Healthy)
	equal(s, "the download", download().Body, "first half\nsecond half\n")
}

func TestMembersConnectionsAreLimited(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	s.serve(pool("main", m, "max_connections: 3"))
	m.Set(lab.Hang)
	var answers []func() lab.Response
	for _, r := range keys(12) {
		answers = append(answers, s.sendAsync(r))
	}
	s.until("all have arrived", func() bool { return m.Held()+s.stats(`main\.upstream_rq_pending_active`).Sum() == 12 })
	m.Set(lab.Healthy)
	for _, answer := range answers {
		equal(s, "status", answer().Status, http.StatusOK)
	}
	if got := m.Connections(); got > 4 { // the second worker may always open one
		s.Errorf("the member had %d connections", got)
	}
}

func TestMembersGetThePROXYProtocol(t *testing.T) {
	s := newScenario(t)
	origin, cache := s.countingOrigin(), s.unstartedCache("varnish")
	main := func(version string) part {
		return pool("main", cache, checked, "purge: true", "proxy_protocol: "+version)
	}
	vcl := fmt.Sprintf("vcl 4.1;\nbackend origin { .host = %q; }\n%s\nsub vcl_deliver { set resp.http.X-Client = client.ip; }",
		origin.Addr, s.printedConfig("varnish", s.file(main("v1")), "main"))
	_, err := s.lab.Varnish(s.ctx, "varnish", s.lab.Addr(), vcl, "-a", cache.Addr+",PROXY")
	s.must(err)
	s.serve(main("v1"))
	for _, version := range []string{"v1", "v2"} {
		s.edit(main(version))
		s.await("up", cache)
		for _, client := range []string{"127.0.0.7", "127.0.0.8"} {
			equal(s, version+": the client", s.send(from(client, get("/"))).Header.Get("X-Client"), client)
		}
		s.checkClears(version+": a purge", s.edge, s.purging(www+"/a"), []lab.Request{get("/a")})
	}
}

func TestMembersAreCheckedInOtherWays(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	agent := s.lab.MemberAt("agent", net.JoinHostPort(m.IP(), "21999"))
	s.must(agent.Revive())
	quick := "interval: 100ms, timeout: 20s, fall: 1, rise: 1"
	s.serve(pool("main", m, fmt.Sprintf("checks: [{tcp: true, port: 21999, %s}, {path: /state, contains: 'is \"ready\"', %[1]s}]", quick)))
	s.contains("the reason", s.verdict("main", m).Reason, `check GET /state failed: the body lacks "is \"ready\""`)
	m.Handle(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `it is "ready" now`) })
	s.await("up", m)
	agent.Die()
	s.await("down", m)
	s.contains("the reason", s.verdict("main", m).Reason, "check TCP on port 21999 failed: connection refused")
	equal(s, "requests at the other port", agent.Requests(), 0)
}

func TestClientAddressFromALoadBalancerAndACDN(t *testing.T) {
	s := newScenario(t)
	s.serve(listener("edge", s.edge, "proxy_protocol: true", "client_header: {name: X-Client, from: [127.0.16.0/24, 127.0.16.*, '::/0']}"),
		pool("main", s.member("m")), site(www, "main", "response_headers: {set: {x-seen: '{client_ip}'}}"))
	seen := func(source string, header ...string) string {
		client := lab.Client{Addr: s.edge, Greeting: "PROXY TCP4 " + source + " 127.0.0.1 1234 80\r\n"}
		defer client.Close()
		response, err := client.Do(s.ctx, get("/", header...))
		s.must(err)
		return response.Header.Get("X-Seen")
	}
	equal(s, "from the load balancer", seen("127.0.9.1"), "127.0.9.1")
	equal(s, "a stranger's header", seen("127.0.9.1", "X-Client: 127.0.9.2", "X-Forwarded-For: 127.0.9.3"), "127.0.9.1")
	equal(s, "the CDN's header", seen("127.0.16.1", "X-Client: ::1", "X-Forwarded-For: 127.0.9.3"), "::1")
	equal(s, "the CDN without it", seen("127.0.16.1", "X-Forwarded-For: 127.0.9.3"), "127.0.16.1")
	equal(s, "the CDN with nonsense", seen("127.0.16.1", "X-Client: %REQ(host)%"), "127.0.16.1")
	_, err := lab.Send(s.ctx, s.edge, get("/"))
	equal(s, "a connection with no PROXY header fails", err != nil, true)
}
