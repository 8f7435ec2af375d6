package purge

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
)

// expandInvalidation gives each pool that it concerns the request as it was sent. Where rewrites
// or header rules make a pool store the URL in another form, the pool gets it in that form too.
//
// A plain purge is one of its URL, unless its Host is only the address that the caller took for a cache's.
func (e expander) expandInvalidation(inv *Invalidation) (poolItems, error) {
	cfg, locator := e.cfg, e.locator
	if inv.IsPlain() {
		items, err := e.expandURLs([]string{inv.url()})
		if refusal, _ := errors.AsType[*Refusal](err); refusal == nil || refusal.Kind != Unknown || !inv.NamesAServer() {
			return items, err
		}
	}
	if err := inv.validate(); err != nil {
		return nil, err
	}
	asSent := item{Method: inv.Method, Host: string(inv.Host), URI: inv.Target, Header: inv.Header}
	copies, _ := locator.Copies(inv.url()) // the target may be a pattern that no route accepts

	items := poolItems{}
	for _, pool := range relayPools(asSent.Host, cfg, locator) {
		if obstacle := relayObstacle(cfg.Pools[pool].Purge.URL, asSent); obstacle != "" {
			return nil, refuse(NotConfigured, "nothing was purged: pool %q cannot be sent %s, as %s; "+
				"purge by URL or key, or leave the pool out with `purge: {relay: false}`", pool, inv.describe(), obstacle)
		}
		items[pool] = []item{asSent}
		for _, object := range copies[pool] {
			asStored := asSent
			asStored.Host, asStored.URI = object.Host, rawString(object.URI)
			if asStored != asSent {
				items[pool] = append(items[pool], asStored)
			}
		}
	}
	if len(items) == 0 {
		return nil, refuse(NotConfigured,
			"no pool takes %s; give the caches `purge: true`, and leave purge.relay on", inv.describe())
	}
	e.offerToFormerPools(items, inv.url(), slices.Concat(slices.Collect(maps.Values(items))...))
	return items, nil
}

// relayPools returns, sorted, the pools that take invalidations for a host: those that serve it
// and the tiers behind them, or all if no site claims it.
func relayPools(host string, cfg *config.Config, locator *placement.Locator) []string {
	serving, claimed := locator.PoolsOf(host)
	if !claimed {
		serving = slices.Collect(maps.Keys(cfg.Pools))
	}
	var pools []string
	for _, pool := range serving {
		if cfg.Pools[pool].Purge != nil {
			pools = append(pools, pool)
			pools = append(pools, tiersBehind(cfg, pool)...)
		}
	}
	pools = slices.DeleteFunc(pools, func(pool string) bool { return !cfg.Pools[pool].Purge.Relay })
	slices.Sort(pools)
	return slices.Compact(pools)
}

// relayObstacle says why members that purge URLs with a template would not understand
// a relayed item. It returns "" if they would.
func relayObstacle(t *config.Template, it item) string {
	if t == nil {
		return "its purge.url is off"
	}
	knownMethod := t.Method == config.MethodPurge || t.Method == it.Method
	if !knownMethod || t.Path != "{uri}" {
		return fmt.Sprintf("its purge.url is %s %s and not PURGE {uri}", t.Method, t.Path)
	}
	sent := parseHeader(it.Header)
	for _, name := range slices.Sorted(maps.Keys(t.Headers)) {
		values := sent.Values(name)
		overwritten := values != nil && strings.Join(values, ", ") != t.Headers[name]
		if overwritten && !isListed(name, incidentalHeaders, incidentalPrefixes) {
			return fmt.Sprintf("its purge.url gives the header %s another value", name)
		}
	}
	return ""
}
