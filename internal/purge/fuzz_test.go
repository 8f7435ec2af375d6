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

// FuzzTemplate holds that any key, in any template, makes exactly one request to the member.
func FuzzTemplate(f *testing.F) {
	f.Add("/f/{key}", "<{key}>", "a b\r\nHost: x&y=%")
	f.Add("//{key}", "a", "..")
	f.Fuzz(func(t *testing.T, path, header, key string) {
		cfg, _, err := config.Parse("f", fmt.Appendf(nil, `{version: 1, listeners: {e: "127.0.0.1:1"}, sites: {s: {hosts: a, pool: p}},
			pools: {p: {members: 127.0.0.1, purge: {key: {path: %q, headers: {x: %q}}}}}}`, path+"?fuzzed={key}", header))
		if err != nil || key == "" {
			return
		}
		var sent bytes.Buffer
		template := cfg.Pools["p"].Purge.Key
		if err := request(template, item{Key: key}, health.Place{Address: netip.MustParseAddrPort("127.0.0.1:81")}).Write(&sent); err != nil {
			t.Fatal(err)
		}
		text, reader := sent.String(), bufio.NewReader(&sent)
		got, err := http.ReadRequest(reader)
		if err != nil || got.Host != "127.0.0.1:81" || got.URL.Host != "" || len(got.Header) != 2 || reader.Buffered()+sent.Len() > 0 {
			t.Fatalf("%q: %v", text, err)
		}
		if !strings.Contains(path, "?") && got.URL.Query().Get("fuzzed") != key {
			t.Fatalf("%q does not carry the key", text)
		}
	})
}
