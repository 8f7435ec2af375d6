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
	_, err := expand(req, top, locator)
	return err
}

// expand returns the items that each pool must remove for a request, or a *Refusal.
// The topology is nil until the first one is served.
func expand(req Request, top *topology.Topology, locator *placement.Locator) (poolItems, error) {
	items, err := expandNamed(req, top, locator)
	if err != nil {
		return nil, err
	}
	items.addHandoffPartners(top)
	return items, nil
}

// addHandoffPartners gives a pool's items to the pools from which handoff could bring them back.
func (items poolItems) addHandoffPartners(top *topology.Topology) {
	for pool, own := range maps.Clone(items) {
		for _, partner := range top.Handoffs.Partners(pool) {
			if items[partner] != nil {
				continue
			}
			for _, it := range own {
				if templateFor(top.Config.Pools[partner], it) != nil {
					items[partner] = append(items[partner], it)
				}
			}
		}
	}
}

// expandNamed is expand for the pools that the request itself leads to.
func expandNamed(req Request, top *topology.Topology, locator *placement.Locator) (poolItems, error) {
	hasURLs := len(req.URLs) > 0
	hasTag := req.Pool != "" || req.Tag != ""
	hasInvalidation := req.Invalidation != nil
	switch {
	case top == nil:
		return nil, refuse(Unavailable, "xds is checking the members for the first time; try again in a few seconds")
	case hasInvalidation && !hasURLs && !hasTag:
		return expandInvalidation(req.Invalidation, top.Config, locator)
	case hasURLs && !hasTag && !hasInvalidation:
		return expandURLs(req.URLs, top.Config, locator)
	case req.Pool != "" && req.Tag != "" && !hasURLs && !hasInvalidation:
		return expandTag(req.Pool, req.Tag, top)
	default:
		return nil, refuse(Malformed, "give either urls, or a pool and a key")
	}
}

// expandTag gives a tag to a pool, or to each leaf of a compound pool. The tiers behind
// get it too, if they purge tags, since the pool would otherwise refill from them.
func expandTag(pool, tag string, top *topology.Topology) (poolItems, error) {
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
	return items, nil
}

// expandURLs expands every URL. If any cannot be purged, the refusal has the kind
// and message of the first, and lists them all.
func expandURLs(urls []string, cfg *config.Config, locator *placement.Locator) (poolItems, error) {
	if len(urls) > maxURLs {
		return nil, refuse(TooLarge, "there are over %d URLs; %s", maxURLs, splitTheCall)
	}
	items := poolItems{}
	reasons := map[string]string{}
	var first *Refusal
	for _, url := range urls {
		refusal := items.addURL(url, cfg, locator)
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
func (items poolItems) addURL(url string, cfg *config.Config, locator *placement.Locator) *Refusal {
	if len(url) > maxItemBytes {
		return refuse(TooLarge, "%.60q… is over %d KiB, which no cache stores; leave it out", url, maxItemBytes>>10)
	}
	copies, err := locator.Copies(url)
	if errors.Is(err, request.ErrUnclaimed) {
		return refuse(Unknown, "%v", err)
	}
	if err != nil {
		return refuse(Malformed, "%v", err)
	}
	added := false
	for pool, objects := range copies {
		for _, object := range objects {
			it := item{Host: object.Host, URI: rawString(object.URI)}
			if templateFor(cfg.Pools[pool], it) != nil {
				items[pool] = append(items[pool], it)
				added = true
			}
		}
	}
	if !added {
		return refuse(NotConfigured, "no pool that serves %q purges URLs; give its caches `purge: true`", url)
	}
	return nil
}

// tiersBehind returns the pools that must be purged before the given one: those
// in its purge.after, those in theirs, and so on.
func tiersBehind(cfg *config.Config, pool string) []string {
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
