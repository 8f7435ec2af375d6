package reports

import (
	"strconv"
	"strings"
)

// CacheResult is what a response's headers say of the member's cache.
type CacheResult uint8

// The results.
const (
	CacheUnknown CacheResult = iota
	CacheMiss
	CacheHit
	// CacheAged is a hit that only Age reveals. Such a cache may send no header at all for a miss.
	CacheAged
)

// cacheResult reads the first of envoy.CacheHeaders that tells. Caches append to these
// headers, so the last item of a list is the member's own.
func cacheResult(headers map[string]string) CacheResult {
	if status := lastItem(headers["cache-status"]); status != "" {
		for _, parameter := range strings.Split(status, ";")[1:] {
			if name := strings.TrimSpace(parameter); name == "hit" || name == "hit=?1" {
				return CacheHit
			}
		}
		return CacheMiss
	}
	if result := xCacheResult(lastItem(headers["x-cache"])); result != CacheUnknown {
		return result
	}
	// Varnish gives the request's ID, and for a hit also that of the request that fetched the object.
	switch len(strings.Fields(lastItem(headers["x-varnish"]))) {
	case 1:
		return CacheMiss
	case 2:
		return CacheHit
	}
	age, err := strconv.ParseUint(lastItem(headers["age"]), 10, 64)
	switch {
	case err != nil:
		return CacheUnknown
	case age == 0:
		return CacheMiss
	}
	return CacheAged
}

// xCacheResult reads values such as "HIT", "TCP_MEM_HIT", "Miss from cache-1" and "cache-1 hit/4".
func xCacheResult(value string) CacheResult {
	notLetter := func(r rune) bool { return r < 'a' || r > 'z' }
	for word := range strings.FieldsFuncSeq(strings.ToLower(value), notLetter) {
		switch word {
		case "hit", "refreshhit", "stale", "updating", "revalidated":
			return CacheHit
		case "miss", "pass", "bypass", "expired":
			return CacheMiss
		}
	}
	return CacheUnknown
}

// lastItem returns what follows the last comma that is outside quotes.
func lastItem(list string) string {
	start := 0
	quoted := false
	for i := 0; i < len(list); i++ {
		switch {
		case quoted && list[i] == '\\':
			i++
		case list[i] == '"':
			quoted = !quoted
		case list[i] == ',' && !quoted:
			start = i + 1
		}
	}
	return strings.TrimSpace(list[start:])
}
