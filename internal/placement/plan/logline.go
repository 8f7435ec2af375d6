package plan

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strings"
)

// commonLog matches the common and combined formats, with or without a leading host:port.
var commonLog = regexp.MustCompile(`^(?:(\S+?)(?::\d+)? )?\S+ \S+ \S+ \[[^\]]*\] "\S+ (\S+)[^"]*"`)

// URLIn returns the URL in a line of a URL list, a Common Log Format log or a listener's JSON
// access log. A line that has only a path takes the given host; with none, it has no URL.
func URLIn(line, host string) (url string, found bool) {
	fields := commonLog.FindStringSubmatch(line)
	switch {
	case fields != nil:
		url = fields[2]
		host = cmp.Or(fields[1], host)
	case strings.HasPrefix(line, "{"):
		var entry struct{ Host, URI, Original string }
		if json.Unmarshal([]byte(line), &entry) != nil {
			return "", false
		}
		url = cmp.Or(entry.Original, entry.Host+entry.URI)
	case !strings.ContainsAny(line, " \t"):
		url = line
	}
	if strings.HasPrefix(url, "/") {
		return host + url, host != ""
	}
	return url, url != ""
}
