package config

import (
	"slices"
	"strconv"
	"time"
)

// Check is a request that a member must answer well in order to serve.
type Check struct {
	// Path starts with a slash, may hold a query, and is sent as written.
	Path   string `key:"path,short" default:"/" is:"target" doc:"The path and query to request."`
	Method string `key:"method" default:"GET" is:"method" doc:"The request method."`
	// Host is empty for the member's address.
	Host string `key:"host" is:"authority" doc:"The Host header; the address of the member if left out."`
	// Headers has lower-case names, and never host.
	Headers  map[string]string `key:"headers" keys:"header" is:"value" max:"100" doc:"Further request headers."`
	Expect   Statuses          `key:"expect,nonempty" default:"200-399" doc:"The statuses that pass, such as 200, 2xx, 200-299 or any."`
	Contains string            `key:"contains" is:"body" doc:"Text that the first 64 KiB of the body must have."`
	// Port is zero for the member's own.
	Port     int           `key:"port" min:"1" max:"65535" doc:"The port to probe, if it is not the member's own."`
	TCP      bool          `key:"tcp" default:"false" doc:"Only connect, and send no request."`
	Interval time.Duration `key:"interval" default:"10s" min:"1ms" doc:"The time between probes of one member."`
	Timeout  time.Duration `key:"timeout" min:"1ms" doc:"The time allowed from connecting to the last byte; if left out, the interval, at most 10s."`
	Fall     int           `key:"fall" default:"3" min:"1" max:"1000" doc:"Failures in a row that take a member out."`
	Rise     int           `key:"rise" default:"5" min:"1" max:"1000" doc:"Passes in a row that bring a member back."`
	// Window and Threshold are zero unless they replace Fall and Rise.
	Window    int  `key:"window" min:"1" max:"64" doc:"Instead of fall and rise: how many of the latest results count."`
	Threshold int  `key:"threshold" min:"1" max:"64" doc:"How many results in the window must have passed."`
	Log       bool `key:"log" default:"true" doc:"Write each probe to the origin log."`
}

// Name describes the check in a verdict.
func (c Check) Name() string {
	name := c.Method + " " + c.Path
	if c.TCP {
		name = "TCP"
	}
	if c.Port != 0 {
		name += " on port " + strconv.Itoa(c.Port)
	}
	return name
}

// Recovery is the probe that confirms an exclusion, and that ends it.
type Recovery struct {
	After    int           `key:"after" default:"5" min:"0" max:"1000" doc:"Good answers in a row that bring an excluded member back; 0 leaves it out until a reset."`
	Path     string        `key:"path" default:"/" is:"target" doc:"The path and query to request."`
	Interval time.Duration `key:"interval" default:"10s" min:"1ms" doc:"The time between probes of an excluded member."`
	Expect   Statuses      `key:"expect,nonempty" default:"any" doc:"The statuses that count as good."`
	Log      bool          `key:"log" default:"true" doc:"Write each attempt to the origin log."`
	// Timeout is as long as a real request is given to begin its response.
	Timeout time.Duration
}

// Statuses is a set of HTTP status codes, as sorted ranges that do not touch.
type Statuses []StatusRange

// StatusRange includes both of its ends.
type StatusRange struct{ From, To int }

// Contains reports whether code is in the set.
func (s Statuses) Contains(code int) bool {
	return slices.ContainsFunc(s, func(r StatusRange) bool { return r.From <= code && code <= r.To })
}
