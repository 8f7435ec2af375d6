package purge

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"

	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

func TestWhatEachPoolIsSent(t *testing.T) {
	top := topology.Build(parse(t, `
pools:
  front: {members: 127.0.0.1, purge: {after: shield, key: "/?k={key}"}}
  shield: {pools: [a]}
  a: {members: 127.0.0.2, purge: {key: "/?k={key}"}}
  video: {members: 127.0.0.3, purge: true}
  origin: {members: 127.0.0.4}
sites:
  edge:
    hosts: "*.example.com"
    listeners: edge
    pool: front
    rewrite: {pattern: /old/(.*), to: /new/$1}
    headers: {match: {cookie: beta}, set: {host: beta.internal}}
    routes: {match: {prefix: /v/}, pool: video, rewrite: [], headers: []}
  inner:
    hosts: [www.example.com, beta.internal]
    listeners: inner
    pool: shield
    ignore_case: true
    key: path
    forward: key
  bare: {hosts: bare.test, pool: origin}`), topology.Facts{}, nil, epoch)

	locator := placement.NewLocator(top)

	accepted := []struct {
		req  Request
		want poolItems
	}{
		{Request{URLs: []string{"HTTPS://WWW.example.com.:443/old/A?b#c"}}, poolItems{
			"a": {
				{Host: "www.example.com", URI: "/new/a"},
				{Host: "beta.internal", URI: "/new/a"},
				{Host: "www.example.com", URI: "/old/a"},
			},
			"front": {{Host: "www.example.com", URI: "/new/A?b"}, {Host: "beta.internal", URI: "/new/A?b"}},
			"video": {{Host: "www.example.com", URI: "/old/A?b"}},
		}},
		{Request{Pool: "front", Tag: "k"}, poolItems{"a": {{Tag: "k"}}, "front": {{Tag: "k"}}}},
		{Request{Pool: "shield", Tag: "k"}, poolItems{"a": {{Tag: "k"}}}},
	}
	for _, c := range accepted {
		got, err := expand(c.req, top, locator, nil)
		if err != nil || !maps.EqualFunc(got, c.want, sameItems) {
			t.Errorf("%+v: got %v, %v; want %v", c.req, got, err, c.want)
		}
	}

	refused := map[string]Request{
		"no site claims":       {URLs: []string{"www.example.com/", "other.test/"}},
		"no pool that serves":  {URLs: []string{"bare.test/"}},
		"is not a URL":         {URLs: []string{"/a"}},
		"cannot purge a key":   {Pool: "video", Tag: "k"},
		`did you mean "front"`: {Pool: "fron", Tag: "k"},
		"give either":          {},
	}
	for want, req := range refused {
		_, err := expand(req, top, locator, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %s", req, err, want)
		}
	}
}

// sameItems ignores order, which depends on the order in which listeners were visited.
func sameItems(a, b []item) bool {
	sorted := func(items []item) []item {
		return slices.SortedFunc(slices.Values(items), func(x, y item) int {
			return cmp.Or(cmp.Compare(x.Host, y.Host), cmp.Compare(x.URI, y.URI), cmp.Compare(x.Tag, y.Tag))
		})
	}
	return slices.Equal(sorted(a), sorted(b))
}
