package e2e

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"ringkeeper/test/lab"
	"ringkeeper/test/testseed"
)

// nginx starts a member that answers with the path that nginx has resolved.
func (s *scenario) nginx() entry {
	s.Helper()
	addr := s.lab.Addr()
	_, err := s.lab.Nginx(s.ctx, "nginx", addr, `location / { return 200 $uri; }`)
	s.must(err)
	return entry(addr)
}

// prediction is what /v1/where says of a request.
type prediction struct{ Member, Forwarded, Error string }

// spelling builds a random path from pieces that servers read in different ways.
func (d generator) spelling(words ...string) string {
	var path strings.Builder
	for range 1 + d.IntN(5) {
		path.WriteString(d.one("/", "/", "/", "/", "/", "//", "%2f", "%2F", `\`, "%5c", ""))
		if d.IntN(2) == 0 {
			path.WriteString(d.one(words...))
		} else {
			path.WriteString(d.one("..", "..", ".", "%2e%2E", ".%2e", "%2e", "...", "%252e%252e", "%", "%2", "%32",
				"%65", "a;b"))
		}
	}
	return path.String()
}

func TestURLsCannotEscapeARewrite(t *testing.T) {
	s := newScenario(t)
	s.serve(pool("main", s.nginx()), site(www, "main", `rewrite: [
      {pattern: /files/(.*), to: /public/$1}, {pattern: /files(.*), to: /public/$1},
      {pattern: '/get\?f=(.*)', to: /public/$1}, {pattern: '/join/(.*)-(.*)', to: /public/$1$2},
      {pattern: /own/(.*), to: /old/../public/$1}]`))
	for uri, want := range map[string]string{
		"/files/a..b/..c/d../...": "/public/a..b/..c/d../...", "/files/./.well-known": "/public/.well-known",
		"/files/a%2Fb%20c%25": "/public/a/b c%", "/files/a?next=/../b": "/public/a", "/own/a": "/public/a",
		"/other": "/other",
	} {
		equal(s, uri, s.send(get(uri)).Body, want)
	}
	escapes := []string{
		"/files/../admin/x", "/files/%2e%2E/admin/x", "/files/..%2fadmin/x", "/files/a%2F..%2F..%2Fadmin", "/files/..",
		`/files/..\admin`, "/files/..%5Cadmin", "/files/..;/admin", "/files/..%3bx/admin", "/files/%252e%252e/admin",
		"/files/..?a", "/files/..%00", "/files/.%09./admin", "/files/..%20/admin", "/files../admin/x",
		"/get?f=../admin/x",
		"/get?f=%2e%2e%2fadmin", "/join/.-./admin", "/join/%2-e%2e/admin", "/own/../admin", "/other/../files/a",
	}
	for _, uri := range escapes {
		equal(s, uri, s.send(get(uri)).Status, http.StatusBadRequest)
	}

	d := generator{testseed.Rand(1)}
	requests := vary(300, func(i int, r *lab.Request) {
		r.URI = d.one("/files/", "/files", "/get?f=", "/join/.-") + d.spelling("admin", "x")
		if i < len(escapes) {
			r.URI = escapes[i]
		}
	})
	for i, answer := range s.whereEach(requests) {
		uri := requests[i].URI
		response := s.send(requests[i])
		if response.Status == http.StatusOK && !strings.HasPrefix(response.Body, "/public/") {
			s.Errorf("%s: nginx served %s", uri, response.Body)
		}
		refused := response.Status == http.StatusBadRequest && !strings.Contains(response.Body, "nginx")
		equal(s, uri+": refused, says where", strings.Contains(answer.Error, "gets 400"), refused)
	}
}

func (s *scenario) ownersByWhere(requests []lab.Request) (owners lab.Owners) {
	s.Helper()
	for _, answer := range s.whereEach(requests) {
		owners = append(owners, answer.Member)
	}
	return owners
}

// whereEach asks /v1/where about many requests at once, with the headers and client of the
// first. Some may have no owner.
func (s *scenario) whereEach(requests []lab.Request) []prediction {
	s.Helper()
	var query struct {
		URLs    []string   `json:"urls"`
		Headers []string   `json:"headers"`
		Client  netip.Addr `json:"client"`
	}
	query.Headers, query.Client = requests[0].Header, requests[0].From
	for _, r := range requests {
		query.URLs = append(query.URLs, r.URL())
	}
	body, err := json.Marshal(query)
	s.must(err)
	api := strings.TrimPrefix(s.xds.API, "http://")
	response, err := lab.Send(s.ctx, api, lab.Request{
		Method: http.MethodPost, Host: api, URI: "/v1/where", Header: []string{"Content-Type: application/json"},
		Body: string(body),
	})
	s.must(err)
	var answers struct{ Results []prediction }
	s.must(json.Unmarshal([]byte(response.Body), &answers))
	if len(answers.Results) != len(requests) {
		s.Fatalf("where answered %.300s", response.Body)
	}
	return answers.Results
}
