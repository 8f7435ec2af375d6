package request

import (
	"regexp"
	"sync"

	"ringkeeper/internal/config"
)

// patternCache compiles each pattern of one pool file on first use. The zero value is ready.
type patternCache struct {
	mu       sync.Mutex // guards compiled
	compiled map[config.Pattern]*regexp.Regexp
}

// get returns the regexp that matches a whole text. The pattern must be valid.
func (c *patternCache) get(p config.Pattern) *regexp.Regexp {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.compiled == nil {
		c.compiled = map[config.Pattern]*regexp.Regexp{}
	}
	if c.compiled[p] == nil {
		c.compiled[p] = regexp.MustCompile(p.Anchored())
	}
	return c.compiled[p]
}
