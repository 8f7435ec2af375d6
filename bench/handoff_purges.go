package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"ringkeeper/test/lab"
)

// busyTier is four real caches with handoff and purges, of which three serve at first.
type busyTier struct {
	*env
	tier           *lab.CacheTier
	server         *lab.Server
	addr, settings string
}

func (e *env) newBusyTier(kind lab.CacheKind, handsOff bool) *busyTier {
	b := &busyTier{env: e, tier: must(e.CacheTier(kind, 4)), addr: e.Addr(), settings: "purge: true"}
	if handsOff {
		b.settings += fmt.Sprintf(", handoff: {address: %s, clients: 127.0.0.1}", e.Addr())
	}
	check(b.tier.Configure(e.ctx, e.tools.XDS, b.file(b.tier.Caches), "main"))
	check(b.tier.Start(e.ctx, b.tier.Caches...))
	b.server, _ = e.ringkeeper(b.file(b.tier.Caches[:3]))
	return b
}

func (b *busyTier) file(members []*lab.Member) string { return poolFile(b.addr, members, b.settings) }

// refetched makes a change, and returns the origin's fetches as a share of the keys that move.
func (b *busyTier) refetched(objects []lab.Request, change func() (moved int)) string {
	before := b.tier.Fetches()
	moved := change()
	must(lab.Map(b.ctx, b.addr, objects))
	return fmt.Sprintf("%.1f%%", 100*float64(b.tier.Fetches()-before)/float64(moved))
}

// use makes these the members, and returns how many of the objects that moves.
func (b *busyTier) use(members []*lab.Member, objects []lab.Request) (moved int) {
	before := must(b.server.Where(b.ctx, objects))
	check(b.server.Apply(b.ctx, b.file(members)))
	for i, after := range must(b.server.Where(b.ctx, objects)) {
		if after.Member != before[i].Member {
			moved++
		}
	}
	return moved
}

// roll requests every object while each member is drained. Each key thus moves once from a cache that is then emptied.
func (b *busyTier) roll(objects []lab.Request) (moved int) {
	must(b.server.Roll(b.ctx, "main", func(member string) error {
		if _, err := lab.Map(b.ctx, b.addr, objects); err != nil {
			return err
		}
		return b.tier.Start(b.ctx, b.tier.Caches[slices.Index(lab.Names(b.tier.Caches...), member)])
	}, "--settle=0s"))
	return len(objects)
}

// handoffPurges counts what planned changes cost the origin of a site that purges all the time,
// and times those purges. The peer is the same pool without handoff.
func handoffPurges(e *env) {
	const purgesPerSecond = 20
	objects := lab.Keys(host, 4000)
	heading("Cache", "Handoff", "A join", "A leave", "A roll", "A purge before these", "During them", "99th percentile")
	for _, kind := range []lab.CacheKind{lab.VarnishKind, lab.NginxKind} {
		for _, handsOff := range []bool{true, false} {
			e.isolated(func(e *env) {
				b := e.newBusyTier(kind, handsOff)
				timePurges := func(meanwhile func()) []time.Duration {
					purges := e.Purges(e.ctx, b.server, host, purgesPerSecond, kind == lab.VarnishKind)
					meanwhile()
					report := purges.Stop()
					for _, err := range report.Failures {
						check(err)
					}
					return slices.Sorted(slices.Values(report.Times))
				}
				cells := []string{string(kind), map[bool]string{true: "on", false: "off"}[handsOff]}
				quiet := timePurges(func() { must(lab.Map(e.ctx, b.addr, objects)) })
				changing := timePurges(func() {
					cells = append(cells,
						b.refetched(objects, func() int { return b.use(b.tier.Caches, objects) }),
						b.refetched(objects, func() int { return b.use(b.tier.Caches[1:], objects) }),
						b.refetched(objects, func() int { return b.roll(objects) }))
				})
				row(append(cells, millis(median(quiet)), millis(median(changing)), millis(changing[len(changing)*99/100]))...)
			})
		}
	}
}

// missedPurges measures the memory that removed members' debts take. The peer is the same server with none removed.
func missedPurges(e *env) {
	var urls strings.Builder
	for _, key := range lab.Keys(host, 100_000) {
		urls.WriteString(key.URL() + "\n")
	}
	heading("Removed members", "Memory after 100,000 URLs are purged", "At its peak")
	for _, removed := range []int{0, 256} {
		e.isolated(func(e *env) {
			addr, staying := e.Addr(), must(e.Members("staying", 1))
			const settings = "purge: true, points: 100"
			server := must(e.Serve(e.ctx, e.tools.XDS, poolFile(addr, slices.Concat(staying, e.unstartedMembers(removed)), settings)))
			check(server.Apply(e.ctx, poolFile(addr, staying, settings)))
			must(lab.Output(e.ctx, urls.String(), e.tools.XDS, "purge", "--api", server.API, "-"))
			row(fmt.Sprint(removed), mebibytes(memory(server.PID(), "VmRSS")), mebibytes(memory(server.PID(), "VmHWM")))
		})
	}
}
