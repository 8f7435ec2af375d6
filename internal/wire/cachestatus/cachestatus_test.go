package cachestatus

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for line, want := range map[string]Result{
		"Cache-Status: ":                             Unstated,
		"Cache-Status: edge; hit; ttl=3":             Hit,
		"Cache-Status: edge; hit=?1; ttl=-3":         Stale,
		"Cache-Status: edge; hit=?0":                 Miss,
		"Cache-Status: hit; fwd=uri-miss":            Miss,
		"Cache-Status: a; hit, b; fwd=uri":           Miss,
		"Cache-Status: a; fwd=stale; fwd-status=304": Revalidated,
		`Cache-Status: b; hit; key="x,y; fwd=miss"`:  Hit,
		`Cache-Status: hit; detail=busy`:             Unstated,
		"Cache-Status: HIT":                          Hit,
		"X-Cache: TCP_MEM_HIT":                       Hit,
		"X-Cache: TCP_REFRESH_HIT":                   Revalidated,
		"X-Cache: RefreshHit from cloudfront":        Revalidated,
		"X-Cache: HIT, MISS":                         Miss,
		"X-Cache: MISS from hit.example":             Miss,
		"X-Cache: HIT from miss":                     Hit,
		"X-Cache: cache-1 hit/4":                     Hit,
		"X-Cache: hit-fresh":                         Hit,
		"X-Cache: hit-stale":                         Stale,
		"X-Cache: hit-for-pass":                      Miss,
		"X-Cache: hit-1":                             Unstated,
		"X-Cache: white":                             Unstated,
		"X-Cache-Status: HIT":                        Hit,
		"X-Cache-Status: MISS":                       Miss,
		"X-Cache-Status: BYPASS":                     Miss,
		"X-Cache-Status: EXPIRED":                    Miss,
		"X-Cache-Status: STALE":                      Stale,
		"X-Cache-Status: UPDATING":                   Stale,
		"X-Cache-Status: REVALIDATED":                Revalidated,
		"X-Varnish: ":                                Unstated,
		"X-Varnish: 5 3":                             Hit,
		"X-Varnish: 5 3,8":                           Miss,
	} {
		name, value, _ := strings.Cut(line, ": ")
		if got := Parse(name, value); got != want {
			t.Errorf("%q gives %d, want %d", line, got, want)
		}
	}
}
