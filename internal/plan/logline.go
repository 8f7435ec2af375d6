package plan

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strings"
)

// commonLog matches the common and combined formats, with or without a leading host:port.
var commonLog = regexp.MustCompile(`^(?:(\S+?)(?::\d+)? )?\S+ \S+ \S+ \[[^\]]*\] "\S+ (\S+)[^"]*"`)

// URLIn returns the URL in a line of a list or an access log: the common format, or
// our own. A line that has only a path takes the given host; with none, it has no URL.
func URLIn(line, host string) (url string, found bool) {
	var ours struct{ Host, URI, Original string }
	switch fields := commonLog.FindStringSubmatch(line); {
	case fields != nil:
		url, host = fields[2], cmp.Or(fields[1], host)
	case strings.HasPrefix(line, "{"):
		if json.Unmarshal([]byte(line), &ours) != nil {
			return "", false
		}
		url = cmp.Or(ours.Original, ours.Host+ours.URI)
	case !strings.ContainsAny(line, " \t"):
		url = line
	}
	if strings.HasPrefix(url, "/") {
		return host + url, host != ""
	}
	return url, url != ""
}
