// Command demo routes real requests through two Envoys that xds configures, and
// prints what it measures. Run it with `make demo`.
package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"ringkeeper/test/lab"
)

const (
	host    = "www.example.com"
	members = 10
	urls    = 20000
	// The load during the kill: this many URLs, at this many requests a second.
	loadURLs, loadRate = 2000, 2000
)

const poolFile = `version: 1

listeners:
  one: {address: %s, groups: one}
  two: {address: %s, groups: two}

pools:
  caches:
    members:
%s    checks:
      - {path: /health, interval: 250ms, timeout: 2s, fall: 2, rise: 2}
    recovery: {path: /health, interval: 250ms, after: 2}

sites:
  www:
    hosts: [%s]
    pool: caches
`

// demo is the running system.
type demo struct {
	lab     *lab.Lab
	xds     *lab.Server
	members []*lab.Member
	proxies [2]string
	keys    []lab.Request
	// owners has each key's member at the start.
	owners lab.Owners
}

func main() { lab.Main(run) }

func run(ctx context.Context, l *lab.Lab, tools lab.Tools) error {
	d := &demo{lab: l, keys: lab.Keys(host, urls)}
	if err := d.start(ctx, tools); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{d.showShares, d.compareProxies, d.killMember, d.reviveMember} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	fmt.Printf("\nThe dashboard is at http://%s/\n", d.xds.API)
	lab.Linger(ctx, fmt.Sprintf(`It is still running. Edit %s and save, or try:

  curl -H 'Host: %s' http://%s/logo.png
  bin/xds where --api %s %[2]s/logo.png
  bin/xds status --api %[4]s
`, d.xds.File, host, d.proxies[0], d.xds.API))
	return nil
}

func (d *demo) start(ctx context.Context, tools lab.Tools) (err error) {
	d.members, err = d.lab.Members("cache", members)
	if err != nil {
		return err
	}
	var list strings.Builder
	for _, m := range d.members {
		fmt.Fprintf(&list, "      - %s\n", m)
	}
	d.proxies = [2]string{d.lab.Addr(), d.lab.Addr()}
	text := fmt.Sprintf(poolFile, d.proxies[0], d.proxies[1], &list, host)
	d.xds, err = d.lab.Serve(ctx, tools.XDS, text)
	if err != nil {
		return err
	}
	for _, group := range []string{"one", "two"} {
		if _, err := d.xds.Envoy(ctx, tools.Envoy, "envoy-"+group, group); err != nil {
			return err
		}
	}
	fmt.Printf("Started %d members, xds, and Envoys on %s and %s.\n", members, d.proxies[0], d.proxies[1])
	return d.xds.Settle(ctx)
}

func (d *demo) showShares(ctx context.Context) (err error) {
	d.owners, err = lab.Map(ctx, d.proxies[0], d.keys)
	if err != nil {
		return err
	}
	fmt.Printf("\n1. %d URLs through the first Envoy\n", urls)
	count := d.owners.Count()
	for _, m := range d.members {
		share := 100 * float64(count[m.Name]) / urls
		fmt.Printf("   %-8s %5.1f%%  %s\n", m.Name, share, strings.Repeat("#", int(3*share+0.5)))
	}
	return nil
}

func (d *demo) compareProxies(ctx context.Context) error {
	fmt.Println("\n2. The same URLs through the second Envoy")
	return d.checkOwners(ctx, d.proxies[1], "go to the same member")
}

func (d *demo) killMember(ctx context.Context) error {
	victim := d.members[0]
	fmt.Printf("\n3. %s is killed under load\n", victim.Name)
	load := d.lab.Load(ctx, d.proxies[0], d.keys[:loadURLs], loadRate)
	err := load.Round(ctx)
	victim.Die()
	err = errors.Join(err, d.xds.WaitState(ctx, "down", victim.Name), load.Round(ctx))
	report := load.Stop()
	fmt.Printf("   %d requests, %d failed\n", report.Sent, report.Failed)
	if err := errors.Join(append(report.Failures, err)...); err != nil {
		return err
	}

	after, err := lab.Map(ctx, d.proxies[0], d.keys)
	if err != nil {
		return err
	}
	moves := lab.Compare(d.owners, after, victim.Name)
	fmt.Printf("   %d URLs moved: %d of its own, %d needlessly\n", moves.Moved, moves.Moved-moves.Needless, moves.Needless)
	if moves.Needless > 0 {
		return errors.New("keys moved between members that did not change")
	}
	return nil
}

func (d *demo) reviveMember(ctx context.Context) error {
	victim := d.members[0]
	fmt.Printf("\n4. %s comes back\n", victim.Name)
	if err := errors.Join(victim.Revive(), d.xds.WaitState(ctx, "up", victim.Name)); err != nil {
		return err
	}
	return d.checkOwners(ctx, d.proxies[1], "are back where they began")
}

// checkOwners prints how many keys a proxy sends to their original owner, and fails unless all go there.
func (d *demo) checkOwners(ctx context.Context, proxy, claim string) error {
	owners, err := lab.Map(ctx, proxy, d.keys)
	if err != nil {
		return err
	}
	differ := lab.Compare(d.owners, owners).Moved
	fmt.Printf("   %d of %d %s\n", urls-differ, urls, claim)
	if differ > 0 {
		return fmt.Errorf("%d keys have another owner", differ)
	}
	return nil
}
