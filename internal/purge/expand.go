package purge

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/request"
	"ringkeeper/internal/topology"
)

const (
	// maxItemBytes bounds a URL or a tag.
	maxItemBytes = 16 << 10
	// maxURLs and maxRequests bound the memory that one call takes. A request is one item for one member.
	maxURLs     = 50_000
	maxRequests = 250_000
)

const splitTheCall = "split them into several calls, as `xds purge` does"

// Check returns why a request would be refused under the topology that is being
// served, or nil. It does not check whether there is room for the purge.
func Check(req Request, served func() (*topology.Topology, *placement.Locator)) error {
	top, locator := served()
	_, err := expand(req, top, locator, nil)
	return err
}

// expand returns the items that each pool must remove for a request, or a *Refusal.
// The topology is nil until the first one is served.
func expand(req Request, top *topology.Topology, locator *placement.Locator, former formerPools) (poolItems, error) {
	if top == nil {
		return nil, refuse(Unavailable, "xds is checking the members for the first time; try again in a few seconds")
	}
	items, err := expander{top, top.Config, locator, former}.expand(req)
	if err != nil {
		return nil, err
	}
	items.addHandoffPartners(top)
	for pool, list := range items {
		items[pool] = withoutRepeats(list)
	}
	return items, nil
}

// addHandoffPartners gives a pool's items to the pools from which handoff could bring them back.
func (items poolItems) addHandoffPartners(top *topology.Topology) {
	named := maps.Clone(items)
	for _, pool := range slices.Sorted(maps.Keys(named)) {
		for _, partner := range top.Handoffs.Partners(pool) {
			if !slices.Equal(named[partner], named[pool]) {
				items.offer(top.Config, partner, named[pool])
			}
		}
	}
}

// offer gives a pool those of some items that it can purge. A pool that has
// left the file takes them all, for its members to pay if they come back.
func (items poolItems) offer(cfg *config.Config, pool string, offered []item) {
	for _, it := range offered {
		if cfg.Pools[pool] == nil || templateFor(cfg.Pools[pool], it) != nil {
			items[pool] = append(items[pool], it)
		}
	}
}

func withoutRepeats(list []item) []item {
	seen := make(map[item]bool, len(list))
	return slices.DeleteFunc(slices.Clone(list), func(it item) bool {
		repeated := seen[it]
		seen[it] = true
		return repeated
	})
}

// expander expands requests under one topology.
type expander struct {
	top     *topology.Topology
	cfg     *config.Config
	locator *placement.Locator
	former  formerPools
}

// expand returns the items of the pools that serve a request's subject, or have lately.
func (e expander) expand(req Request) (poolItems, error) {
	kinds := 0
	for _, given := range []bool{len(req.URLs) > 0, req.Prefix != "", req.All != "", req.Pool+req.Tag != "", req.Invalidation != nil} {
		if given {
			kinds++
		}
	}
	switch {
	case kinds != 1 || (req.Pool == "") != (req.Tag == ""):
		return nil, refuse(Malformed, "give either urls, or a pool and a key, or a prefix, or all")
	case req.Invalidation != nil:
		return e.expandInvalidation(req.Invalidation)
	case req.Prefix != "":
		return e.expandPrefix(req.Prefix)
	case req.All != "":
		return e.expandHost(req.All)
	case req.Tag != "":
		return e.expandTag(req.Pool, req.Tag)
	default:
		return e.expandURLs(req.URLs)
	}
}

// offerToFormerPools gives some items to the pools that have lately stopped serving a URL's host,
// or a host that it becomes on its way through the tiers.
func (e expander) offerToFormerPools(items poolItems, url string, offered []item) {
	if len(e.former) == 0 {
		return
	}
	urls := []string{url}
	for _, it := range offered {
		urls = append(urls, it.Host)
	}
	var pools []string
	for _, url := range urls {
		if r, err := (request.Request{}).At(url); err == nil {
			pools = append(pools, e.former.of(r.Host)...)
		}
	}
	slices.Sort(pools)
	for _, pool := range slices.Compact(pools) {
		items.offer(e.cfg, pool, offered)
	}
}

// expandTag gives a tag to a pool, or to each leaf of a compound pool. The tiers behind
// get it too, if they purge tags, since the pool would otherwise refill from them.
func (e expander) expandTag(pool, tag string) (poolItems, error) {
	top := e.top
	if len(tag) > maxItemBytes {
		return nil, refuse(TooLarge, "the key is over %d KiB; shorten it", maxItemBytes>>10)
	}
	if err := top.Has(pool); err != nil {
		return nil, refuse(Unknown, "%v", err)
	}
	it := item{Tag: tag}
	items := poolItems{}
	for _, leaf := range top.Leaves(pool) {
		name := leaf.Config.Name
		if templateFor(leaf.Config, it) == nil {
			return nil, refuse(NotConfigured, "pool %q cannot purge a key; give it a request for that, as purge.key", name)
		}
		items[name] = []item{it}
		for _, tier := range tiersBehind(top.Config, name) {
			if templateFor(top.Config.Pools[tier], it) != nil {
				items[tier] = []item{it}
			}
		}
	}
	for _, former := range e.former.predecessorsOf(top, items) {
		items.offer(e.cfg, former, []item{it})
	}
	return items, nil
}

// expandURLs expands every URL. If any cannot be purged, the refusal has the kind
// and message of the first, and lists them all.
func (e expander) expandURLs(urls []string) (poolItems, error) {
	if len(urls) > maxURLs {
		return nil, refuse(TooLarge, "there are over %d URLs; %s", maxURLs, splitTheCall)
	}
	items := poolItems{}
	reasons := map[string]string{}
	var first *Refusal
	for _, url := range urls {
		refusal := e.addURL(items, url)
		if refusal == nil {
			continue
		}
		reasons[url] = refusal.Message
		if first == nil {
			first = refusal
		}
	}
	if first == nil {
		return items, nil
	}
	first.URLs = reasons
	if len(urls) > 1 {
		first.Message = fmt.Sprintf("nothing was purged, as %d of the %d URLs cannot be; the first: %s",
			len(reasons), len(urls), first.Message)
	}
	return nil, first
}

// addURL adds an item for each copy of a URL that a pool may have. There can be
// several, since rewrites and header rules change what a member is asked for.
func (e expander) addURL(items poolItems, url string) *Refusal {
	if len(url) > maxItemBytes {
		return refuse(TooLarge, "%.60q… is over %d KiB, which no cache stores; leave it out", url, maxItemBytes>>10)
	}
	copies, err := e.locator.Copies(url)
	if errors.Is(err, request.ErrUnclaimed) {
		return refuse(Unknown, "%v", err)
	}
	if err != nil {
		return refuse(Malformed, "%v", err)
	}
	var forms []item
	for pool, objects := range copies {
		for _, object := range objects {
			it := item{Host: object.Host, URI: rawString(object.URI)}
			if templateFor(e.cfg.Pools[pool], it) != nil {
				items[pool] = append(items[pool], it)
				forms = append(forms, it)
			}
		}
	}
	if forms == nil {
		return refuse(NotConfigured, "no pool that serves %q purges URLs; give its caches `purge: true`", url)
	}
	e.offerToFormerPools(items, url, forms)
	return nil
}

// tiersBehind returns the pools that must be purged before the given one: those
// in its purge.after, those in theirs, and so on.
func tiersBehind(cfg *config.Config, pool string) []string {
	if cfg.Pools[pool] == nil {
		return nil
	}
	found := []string{pool}
	for i := 0; i < len(found); i++ {
		for _, next := range cfg.Pools[found[i]].Purge.After {
			if !slices.Contains(found, next) {
				found = append(found, next)
			}
		}
	}
	return found[1:]
}
