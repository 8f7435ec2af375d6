package placement

import (
	"cmp"
	"strings"
	"testing"

	"ringkeeper/internal/request"
)

func TestWhereChoosesTheListenerThatClientsUse(t *testing.T) {
	const (
		ring, other = "{members: 127.0.0.11}", "{members: 127.0.0.12}"
		ask         = "name one with --listener, or put its port in the URL: back (127.0.0.1:8082), edge (127.0.0.1:8080)"
	)
	for name, c := range map[string]struct{ edge, front, behind, url, want string }{
		"origins have no owners":   {front: ring, behind: "{members: 127.0.0.12, balance: least_request}", want: "edge"},
		"origins take no purges":   {front: "{members: 127.0.0.11, purge: true}", behind: other, want: "edge"},
		"a shield is purged first": {front: "{members: 127.0.0.11, purge: {after: behind}}", behind: "{members: 127.0.0.12, purge: true}", want: "edge"},
		"a listener is a member":   {front: "{members: 127.0.0.1:8082, balance: round_robin}", behind: other, want: "edge"},
		"the scheme's port":        {edge: "127.0.0.1:80", front: ring, behind: other, want: "edge"},
		"the URL's port":           {front: "{members: 127.0.0.11, purge: true}", behind: other, url: "www:8082/", want: "back"},
		"nothing tells":            {front: ring, behind: other, want: ask},
	} {
		l := locator(t, `
listeners: {back: 127.0.0.1:8082, edge: `+cmp.Or(c.edge, "127.0.0.1:8080")+`}
pools: {front: `+c.front+`, behind: `+c.behind+`}
sites: {a: {hosts: www, listeners: back, pool: behind}, b: {hosts: www, listeners: edge, pool: front}}`)
		a := l.Where(cmp.Or(c.url, "www/"), request.Request{})
		if got := a.Listener + a.Error; !strings.HasSuffix(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		if a := l.Where("www/", request.Request{Listener: "back"}); a.Pool != "behind" || a.Also != nil {
			t.Errorf("%s: on a named listener: %+v", name, a)
		}
	}
}

func TestWhereDoesNotAskIfTheListenersAgree(t *testing.T) {
	l := locator(t, `
listeners: {east: 127.0.0.1:8080, west: 127.0.0.2:8080}
pools: {p: {members: [127.0.0.11, 127.0.0.12]}}
sites: {a: {hosts: www, listeners: east, pool: p}, b: {hosts: www, listeners: west, pool: p}}`)
	a := l.Where("www/", request.Request{})
	if a.Member == "" || len(a.Also) != 1 || a.Also[0] != (Elsewhere{"west", "p", a.Member}) {
		t.Errorf("got %+v", a)
	}
}
