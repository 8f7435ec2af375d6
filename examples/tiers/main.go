// Command tiers runs pools.yaml with real Varnish and Envoy, and follows some
// objects through it.
package main

import (
	"context"
	"fmt"

	"ringkeeper/internal/lab"
)

func main() { lab.Main(run) }

func run(ctx context.Context, l *lab.Lab, tools lab.Tools) error {
	tiers, err := l.Tiers(ctx, tools)
	if err != nil {
		return err
	}
	for _, key := range lab.Keys("www.example.com", 3) {
		for range 3 {
			response, err := lab.Send(ctx, tiers.Edge, key)
			if err != nil {
				return err
			}
			fmt.Printf("%s: %d through %s\n", key.URL(), response.Status, response.Header.Get("X-Cache"))
		}
		fmt.Printf("  requests at the origin: %d\n", tiers.Fetches(key.URI))
	}
	lab.Linger(ctx, fmt.Sprintf(`Try:
  curl -i -H 'Host: www.example.com' http://%s/a.png
  bin/xds where --api %s --listener inner www.example.com/a.png
  bin/xds purge --api %[2]s www.example.com/a.png`, tiers.Edge, tiers.API))
	return nil
}
