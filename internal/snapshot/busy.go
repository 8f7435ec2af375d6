package snapshot

import (
	"fmt"
	"net/http"

	"github.com/cespare/xxhash/v2"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

func busyKey(pool string) string { return "ringkeeper.busy." + version(xxhash.Sum64String(pool)) }

// revalidationRoutes returns the routes that answer a rule's revalidations while one of its
// pools is busy.
func revalidationRoutes(rule config.Route, pools []*topology.Pool) (routes []*routev3.Route) {
	for _, pool := range pools {
		busy := pool.Config.Busy
		if busy == nil {
			continue
		}
		for _, validator := range []string{"if-none-match", "if-modified-since"} {
			none := config.HeaderTest{}
			headers := map[string]config.HeaderTest{
				"cookie": none, "authorization": none, "proxy-authorization": none, "if-none-match": none,
			}
			headers[validator] = config.HeaderTest{Present: true}
			revalidation := config.Match{Methods: []string{http.MethodGet}, Client: busy.Clients, Headers: headers}
			match := routeMatch(rule.Match)
			match.RuntimeFraction = onlyWith(busyKey(pool.Config.Name))
			match.Headers = append(match.Headers, headerMatchers(revalidation)...)
			if validator == "if-none-match" { // the answer must name the one copy that it is for
				match.Headers = append(match.Headers, header(validator, matchesWholly(`[^,*]+`)))
			}
			routes = append(routes, &routev3.Route{
				Match:  match,
				Action: respond(http.StatusNotModified),
				ResponseHeadersToAdd: []*corev3.HeaderValueOption{
					setHeader("cache-control", fmt.Sprintf("max-age=%.0f", busy.Extend.Seconds())),
					setHeader("etag", "%REQ(if-none-match)%"),
				},
				ResponseHeadersToRemove: []string{"location"}, // Envoy adds it to a 3xx, and a cache would store it
			})
		}
	}
	return routes
}
