package e2e

import (
	"fmt"
	"testing"

	"ringkeeper/test/lab"
)

// range.full removes If-Range from a GET that has no Range: after Envoy has
// picked a compound pool's child, and before it picks the member.
func TestWhereAgreesOnAKeyOfIfRange(t *testing.T) {
	s := newScenario(t)
	const key, full = "key: [path, header:if-range]", "range: {full: true}"
	sites := []part{
		site("flat", "a", key, full),
		site("compound", "all", key, full),
		site("parts", "a", key, "range: {part_size: 1MB}"),
		site("copied", "all", key, full, "headers: {remove: if-range}"),
		site("rematched", "all", key, full, "ignore_case: true"),
	}
	pools := []part{pool("all", "pools: [a, b]"), pool("a", s.members("a", 4)), pool("b", s.members("b", 4))}
	s.serve(append(pools, sites...)...)

	const ifRange = `If-Range: "v1"`
	for _, header := range [][]string{
		{ifRange},
		{ifRange, "Range: bytes=0-"},
		{ifRange, "Upgrade: websocket"},
		{ifRange, "Upgrade: other", "Connection: upgrade"},
	} {
		for _, site := range sites {
			requests := vary(12, func(_ int, r *lab.Request) {
				r.Host = site.name
				r.From = loopback(1)
				r.Header = header
			})
			s.sameOwners(fmt.Sprintf("%s with %q", site.name, header), s.owners(requests), s.ownersByWhere(requests))
		}
	}
}
