package verify

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"ringkeeper/internal/wire/cachestatus"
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

// lookupIn reads one of cachestatus.Headers. A copy that the backend has just
// confirmed is as new as one that it has just sent, so it counts as a miss.
func (r response) lookupIn(name string) cachestatus.Result {
	result := cachestatus.Parse(name, strings.Join(r.header.Values(name), ","))
	if result == cachestatus.Revalidated {
		return cachestatus.Miss
	}
	return result
}
