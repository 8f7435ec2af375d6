package placement

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/request"
	"ringkeeper/internal/topology"
)

func FuzzWhere(f *testing.F) {
	file, _ := os.ReadFile("../../test/e2e/testdata/awkward.yaml")
	cfg, _, err := config.Parse("f", file)
	if err != nil {
		f.Fatal(err)
	}
	locator := NewLocator(topology.Facts{}.Of(cfg))
	f.Add("http://WWW.a.example.:80/x.a?%=1#f", `$="a"; b`)
	f.Add("[::1]?\xff é", "::1,")
	f.Add("bücher.example/", "")
	f.Fuzz(func(t *testing.T, url, header string) {
		headers := http.Header{"Cookie": {header}, "X-Forwarded-For": {header}, "Range": {header}}
		a := locator.Where(url, request.Request{Header: headers})
		if a.Error == "" && !a.Spread && a.Member == "" {
			t.Errorf("neither an owner nor a reason: %+v", a)
		}
		unsendable := func(r rune) bool { return r <= ' ' || r == 0x7f }
		copies, _ := locator.Copies(url)
		for _, objects := range copies {
			for _, o := range objects {
				if !strings.HasPrefix(o.URI, "/") || strings.ContainsFunc(o.Host+o.URI, unsendable) {
					t.Errorf("%+q cannot be sent", o)
				}
			}
		}
	})
}
