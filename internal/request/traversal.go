package request

import (
	"errors"
	"regexp"
	"strings"

	"ringkeeper/internal/config"
)

// decodings is how many servers in a row are assumed to decode a path.
const decodings = 3

var (
	errTraversal = errors.New(`the route has rewrites and the path has a ".." segment, before or after rewriting, ` +
		"so it gets 400; give the URL without that segment")

	parentSegment = regexp.MustCompile(`/\.\. *(?:[/;?#\x00]|$)`)
	// Some servers take a backslash for a slash, and some URL parsers drop tabs and line ends.
	lenientReading = strings.NewReplacer(`\`, "/", "\t", "", "\r", "", "\n", "")
)

// traverses reports whether some server could read a ".." segment in a URI's path,
// past its first skip bytes. envoy/request.lua has the same test.
func traverses(uri string, skip int) bool {
	path, _, _ := strings.Cut(uri, "?")
	path = path[min(skip, len(path)):]
	for range decodings {
		path = unescape(path)
	}
	return parentSegment.MatchString(lenientReading.Replace(path))
}

// FixedPrefixLen returns the length of the directories that start every result of a rewrite,
// without their last slash. The operator wrote them, so they may hold "..".
func FixedPrefixLen(r config.Rewrite) int {
	// The fixed part ends at the first group or at the query, so a "?" stands for each group.
	uri := withLeadingSlash(r.Expand(func(int) string { return "?" }))
	fixed, _, _ := strings.Cut(uri, "?")
	return strings.LastIndexByte(fixed, '/')
}

func withLeadingSlash(uri string) string { return "/" + strings.TrimPrefix(uri, "/") }
