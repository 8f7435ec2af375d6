package purge

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/request"
)

// PrefixHeader has a prefix as it is, so that the printed VCL can also ban what the operator's makes of it.
const PrefixHeader = "X-Ringkeeper-Prefix"

// expandHost is expandPrefix for all of a host's URLs.
func (e expander) expandHost(host string) (poolItems, error) {
	if r, err := (request.Request{}).At(host); err == nil && r.URI != "/" {
		return nil, refuse(Malformed, "%.200q is more than a host; give only the host, or purge it as a prefix", host)
	}
	return e.expandPrefix(host)
}

// expandPrefix gives each pool that can serve the prefix's host a ban on the URLs that begin with it.
func (e expander) expandPrefix(prefix string) (poolItems, error) {
	const maxPrefixBytes = 2 << 10
	r, err := request.Request{}.At(prefix)
	switch {
	case err != nil:
		return nil, refuse(Malformed, "%v", err)
	case len(prefix) > maxPrefixBytes:
		return nil, refuse(TooLarge, "the prefix is over %d KiB; shorten it", maxPrefixBytes>>10)
	case strings.HasSuffix(prefix, "*"):
		return nil, refuse(Malformed, "a prefix is no pattern; leave out the *")
	}
	prefixes, err := e.locator.Prefixes(r)
	if errors.Is(err, request.ErrUnclaimed) {
		return nil, refuse(Unknown, "%v", err)
	}
	if err != nil {
		return nil, refuse(NotConfigured, "nothing was purged: %v", err)
	}

	items := poolItems{}
	for _, pool := range slices.Sorted(maps.Keys(prefixes)) {
		purge := e.cfg.Pools[pool].Purge
		if purge == nil {
			continue
		}
		for _, object := range prefixes[pool] {
			ban := banOn(object)
			if obstacle := prefixObstacle(purge, ban); obstacle != "" {
				return nil, refuse(NotConfigured, "nothing was purged: pool %q cannot purge by prefix, as %s; purge each URL", pool, obstacle)
			}
			items[pool] = append(items[pool], ban)
		}
	}
	if len(items) == 0 {
		return nil, refuse(NotConfigured, "no pool that serves %q takes purges; give its caches `purge: true`", r.Host)
	}
	e.offerToFormerPools(items, prefix, slices.Concat(slices.Collect(maps.Values(items))...))
	return items, nil
}

func prefixObstacle(purge *config.Purge, ban item) string {
	if !purge.Relay {
		return "its purge.relay is off"
	}
	return relayObstacle(purge.URL, ban)
}

// banOn returns the request whose target is a pattern for the objects that begin with a prefix.
func banOn(prefix request.Object) item {
	// A target must begin with a slash, so the pattern matches that no times before it anchors itself.
	var pattern strings.Builder
	pattern.WriteString("/{0}^")
	for _, b := range []byte(prefix.URI) {
		if b == '/' || '0' <= b && b <= '9' || 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' {
			pattern.WriteByte(b)
		} else {
			fmt.Fprintf(&pattern, `\x%02x`, b)
		}
	}
	header := "X-Purge-Method: regex\n"
	if !strings.ContainsFunc(prefix.URI, func(r rune) bool { return r <= ' ' || r > '~' }) {
		header += PrefixHeader + ": " + prefix.URI + "\n"
	}
	return item{Method: config.MethodPurge, Host: prefix.Host, URI: rawString(pattern.String()), Header: rawString(header), Prefix: true}
}
