// Command tiers runs pools.yaml with real Varnish and Envoy, and follows some
// objects through it, and through a handoff.
package main

import (
	"context"
	"fmt"

	"ringkeeper/test/lab"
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
	if err := showHandoff(ctx, tiers); err != nil {
		return err
	}
	lab.Linger(ctx, fmt.Sprintf(`Try:
  curl -i -H 'Host: www.example.com' http://%s/a.png
  bin/xds where --api %s --listener inner www.example.com/a.png
  bin/xds purge --api %[2]s www.example.com/a.png
  bin/xds roll --api %[2]s shield --dry-run -- true`, tiers.Edge, tiers.API))
	return nil
}

// showHandoff drains a shield, and counts what that costs the origin. It goes
// straight to the shields, as the fronts would hide the change.
func showHandoff(ctx context.Context, tiers *lab.Tiers) error {
	const drained = "shield-1"
	objects := lab.Keys("www.example.com", 1000)
	round := func(what string) error {
		fetched, held := 0, 0
		client := lab.Client{Addr: tiers.Inner}
		defer client.Close()
		for _, object := range objects {
			before := tiers.Fetches(object.URI)
			response, err := client.Do(ctx, object)
			if err != nil {
				return err
			}
			fetched += tiers.Fetches(object.URI) - before
			if response.Header.Get("X-Cache") == drained {
				held++
			}
		}
		fmt.Printf("%s: %d of %d objects come from %s, and %d from the origin\n", what, held, len(objects), drained, fetched)
		return nil
	}
	fmt.Println()
	if err := round("Filling the shields"); err != nil {
		return err
	}
	if _, err := lab.Output(ctx, "", tiers.Binary, "drain", "shield/"+drained, "--wait", "--api", tiers.API); err != nil {
		return err
	}
	if err := round("With " + drained + " drained and its keys handed off"); err != nil {
		return err
	}
	_, err := lab.Output(ctx, "", tiers.Binary, "undrain", "shield/"+drained, "--wait", "--api", tiers.API)
	return err
}
