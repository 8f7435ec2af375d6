package verify_test

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"
)

const (
	coding = "Accept-Encoding"
	scheme = "X-Forwarded-Proto"
)

// origin sends a response that never changes and may be cached for an hour, unless the headers say otherwise.
func origin(headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("ETag", `"1"`)
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
	}
}

// effect is what a purge does to a cache.
type effect int

const (
	removesAll effect = iota
	// removesOne removes the copy for a request without the headers that tell copies apart.
	removesOne
	// marksStale has each copy served once more, and then replaced.
	marksStale
	removesNothing
)

// evidence is what a cache's responses show of its copies.
type evidence int

const (
	// showsAge is like Varnish, and showsLookups like nginx with X-Cache-Status.
	showsAge evidence = iota
	showsLookups
	showsNothing
)

// cache is a model of an HTTP cache that holds one URL.
type cache struct {
	// behind is where it fetches from. If nil, that is origin().
	behind http.Handler
	// copyFor names the request header, if any, for each of whose values it keeps a copy.
	copyFor  string
	effect   effect
	evidence evidence

	mu       sync.Mutex // guards the rest
	copies   map[string]*storedCopy
	requests int
}

type storedCopy struct {
	header http.Header
	// born is when the origin sent it, and fetch the number of the request that stored it.
	born  time.Time
	fetch int
	stale bool
}

func (c *cache) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.requests++
	key := req.Header.Get(c.copyFor)
	served, lookup := c.copies[key], "HIT"
	switch {
	case served == nil:
		served, lookup = c.fetch(key, req), "MISS"
	case served.stale:
		c.fetch(key, req)
	}

	maps.Copy(w.Header(), served.header)
	switch c.evidence {
	case showsAge:
		w.Header().Set("Age", fmt.Sprint(int(time.Since(served.born).Seconds())))
		w.Header().Set("X-Varnish", fmt.Sprint(c.requests))
		if lookup == "HIT" {
			w.Header().Set("X-Varnish", fmt.Sprint(c.requests, served.fetch))
		}
	case showsLookups:
		w.Header().Set("X-Cache-Status", lookup)
	case showsNothing:
	}
}

func (c *cache) fetch(key string, req *http.Request) *storedCopy {
	if c.behind == nil {
		c.behind = origin()
	}
	answer := httptest.NewRecorder()
	c.behind.ServeHTTP(answer, req)
	age, _ := time.ParseDuration(answer.Header().Get("Age") + "s") // zero without the header
	fetched := &storedCopy{header: answer.Header(), born: time.Now().Add(-age), fetch: c.requests}
	if c.copies == nil {
		c.copies = map[string]*storedCopy{}
	}
	if answer.Header().Get("Cache-Control") != "private" {
		c.copies[key] = fetched
	}
	return fetched
}

func (c *cache) purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.effect {
	case removesAll:
		clear(c.copies)
	case removesOne:
		delete(c.copies, "")
	case marksStale:
		for _, stored := range c.copies {
			stored.stale = true
		}
	case removesNothing:
	}
}
