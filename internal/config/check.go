package config

import (
	"slices"
	"time"
)

// Check is a request that a member must answer well in order to serve.
type Check struct {
	// Path starts with a slash, may hold a query, and is sent as written.
	Path   string
	Method string
	// Host is empty for the member's address.
	Host string
	// Headers has lower-case names, and never host.
	Headers  map[string]string
	Expect   Statuses
	Interval time.Duration
	Timeout  time.Duration
	Fall     int
	Rise     int
}

// Statuses is a set of HTTP status codes, as sorted ranges that do not touch.
type Statuses []StatusRange

// StatusRange includes both of its ends.
type StatusRange struct{ From, To int }

// Contains reports whether code is in the set.
func (s Statuses) Contains(code int) bool {
	return slices.ContainsFunc(s, func(r StatusRange) bool { return r.From <= code && code <= r.To })
}
