package reports

import (
	"strconv"
	"strings"

	"ringkeeper/internal/wire/cachestatus"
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

// cacheResult goes by the first of cachestatus.Headers that tells, and failing that by Age.
// The names in headers are in lower case.
func cacheResult(headers map[string]string) CacheResult {
	for _, name := range cachestatus.Headers {
		result := cachestatus.Parse(name, headers[strings.ToLower(name)])
		if result.IsHit() {
			return CacheHit
		}
		if result == cachestatus.Miss {
			return CacheMiss
		}
	}
	ages := strings.Split(headers["age"], ",")
	age, err := strconv.ParseUint(strings.TrimSpace(ages[len(ages)-1]), 10, 64)
	switch {
	case err != nil:
		return CacheUnknown
	case age == 0:
		return CacheMiss
	}
	return CacheAged
}
