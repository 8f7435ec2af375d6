package verify

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// response is what a member answered to one request. The body is not kept: the origin
// may send the same one again, so an unchanged body is no evidence.
type response struct {
	sent, received time.Time
	status         int
	header         http.Header
	// failure says why there is no answer, and is otherwise empty.
	failure string
}

// age returns the Age header, if it is there and valid.
func (r response) age() (time.Duration, bool) {
	seconds, err := strconv.ParseUint(r.header.Get("Age"), 10, 32)
	return time.Duration(seconds) * time.Second, err == nil
}

// list returns the elements of a header that is a comma-separated list, in lower case.
func (r response) list(name string) []string {
	var elements []string
	for _, line := range r.header.Values(name) {
		for element := range strings.SplitSeq(line, ",") {
			elements = append(elements, strings.ToLower(strings.TrimSpace(element)))
		}
	}
	return elements
}

// last returns a list's last element. Caches append to a list, so that is the nearest one's.
func (r response) last(name string) string {
	elements := r.list(name)
	if len(elements) == 0 {
		return ""
	}
	return elements[len(elements)-1]
}

// lifetime returns how long Cache-Control lets a shared cache keep the response, or zero.
func (r response) lifetime() time.Duration {
	for _, prefix := range []string{"s-maxage=", "max-age="} {
		for _, directive := range r.list("Cache-Control") {
			value, found := strings.CutPrefix(directive, prefix)
			if seconds, err := strconv.ParseUint(value, 10, 32); found && err == nil {
				return time.Duration(seconds) * time.Second
			}
		}
	}
	return 0
}

// lookup is what a cache says that it did with a request.
type lookup int

const (
	unstated lookup = iota
	miss
	hit
	staleHit
)

// statusHeaders are the headers in which caches state a lookup.
var statusHeaders = []string{"X-Varnish", "Cache-Status", "X-Cache-Status", "X-Proxy-Cache", "X-Cache"}

var (
	missWord  = regexp.MustCompile(`(^|[ _])(miss|pass|bypass|expired|revalidated|skipped)($|[ _])`)
	staleWord = regexp.MustCompile(`(^|[ _-])(stale|updating|grace)($|[ _])`)
	hitWord   = regexp.MustCompile(`(^|[ _])hit(-fresh)?($|[ _])`)
	// The parameters of Cache-Status are those of RFC 9211.
	hitParameter = regexp.MustCompile(`;\s*hit(=\?1)?\s*(;|$)`)
	fwdParameter = regexp.MustCompile(`;\s*fwd=`)
)

// lookupIn reads one of statusHeaders.
func (r response) lookupIn(name string) lookup {
	value := r.last(name)
	switch {
	case value == "":
		return unstated
	case name == "X-Varnish": // the request's ID, and on a hit that of the fetch
		if len(strings.Fields(value)) > 1 {
			return hit
		}
		return miss
	case fwdParameter.MatchString(value), missWord.MatchString(value):
		return miss
	case staleWord.MatchString(value):
		return staleHit
	case hitParameter.MatchString(value), hitWord.MatchString(value):
		return hit
	}
	return unstated
}
