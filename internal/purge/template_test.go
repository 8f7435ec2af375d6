package purge

import (
	"bufio"
	"bytes"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
)

func TestAValueStaysOneValue(t *testing.T) {
	member := health.Location{Address: netip.MustParseAddrPort("127.0.0.1:80")}
	cases := []struct {
		template config.Template
		item     item
		want     string // the start of the request, with | for each line break
	}{
		{
			config.Template{Path: "/f/{key}?s={key}&t=1", Headers: map[string]string{"x-k": "{key}"}},
			item{Tag: "a b&c=%\r\n/{uri}"},
			"GET /f/a%20b%26c%3D%25%0D%0A%2F%7Buri%7D?s=a%20b%26c%3D%25%0D%0A%2F%7Buri%7D&t=1 HTTP/1.1|" +
				"Host: 127.0.0.1|User-Agent: ringkeeper|X-K: a b&c=%%0D%0A/{uri}||",
		},
		{
			config.Template{Path: "/f/{key}"},
			item{Tag: ".."},
			"GET /f/%2E%2E HTTP/1.1|",
		},
		{
			config.Template{Path: "{uri}"},
			item{Host: "a.test", URI: "/b.test/%2f?x"},
			"GET /b.test/%2f?x HTTP/1.1|Host: a.test|",
		},
		{
			config.Template{Path: "/purge{uri}?h={host}&u={uri}"},
			item{Host: "a.test", URI: "/p?x&y"},
			"GET /purge/p?x&y&h=a.test&u=%2Fp%3Fx%26y HTTP/1.1|",
		},
	}
	for _, c := range cases {
		var sent strings.Builder
		if err := buildRequests(&c.template, c.item, member)[0].Write(&sent); err != nil {
			t.Fatal(err)
		}
		if got := strings.ReplaceAll(sent.String(), "\r\n", "|"); !strings.HasPrefix(got, c.want) {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

// FuzzTemplate checks that any key, in any template, makes exactly one request to the member.
func FuzzTemplate(f *testing.F) {
	const poolFile = `{version: 1, listeners: {e: "127.0.0.1:1"}, sites: {s: {hosts: a, pool: p}},
		pools: {p: {members: 127.0.0.1, purge: {key: {path: %q, headers: {x: %q}}}}}}`
	member := health.Location{Address: netip.MustParseAddrPort("127.0.0.1:81")}

	f.Add("/f/{key}", "<{key}>", "a b\r\nHost: x&y=%")
	f.Add("//{key}", "a", "..")
	f.Fuzz(func(t *testing.T, path, header, key string) {
		cfg, _, err := config.Parse("f", fmt.Appendf(nil, poolFile, path+"?fuzzed={key}", header))
		if err != nil || key == "" {
			return
		}
		var sent bytes.Buffer
		req := buildRequests(cfg.Pools["p"].Purge.Key, item{Tag: key}, member)[0]
		req.URL.Opaque = "/x" + req.URL.Opaque // only package wire can write a path that starts with two slashes
		if err := req.Write(&sent); err != nil {
			t.Fatal(err)
		}
		text := sent.String()
		reader := bufio.NewReader(&sent)
		got, err := http.ReadRequest(reader)
		switch {
		case err != nil:
			t.Fatalf("%q: %v", text, err)
		case got.Host != "127.0.0.1:81" || got.URL.Host != "":
			t.Fatalf("%q names another host", text)
		case len(got.Header) != 2:
			t.Fatalf("%q does not have just User-Agent and the template's header", text)
		case reader.Buffered()+sent.Len() > 0:
			t.Fatalf("%q continues after the first request", text)
		case !strings.Contains(path, "?") && got.URL.Query().Get("fuzzed") != key:
			t.Fatalf("%q does not carry the key", text)
		}
	})
}
