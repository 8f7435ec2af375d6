package request

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Unresolved matches what Envoy's normalisation leaves, though some servers resolve it:
// the path "//", and a segment such as "..;x". A listener that normalises refuses both.
const Unresolved = `//(?:\?` + AnyText + `)?|[^?]*/\.\.?(?:;|%3[bB])` + AnyText

const (
	escapedByEnvoy    = "\"<>^`{|}"
	unreservedSymbols = "-._~"
)

var (
	errNotNormalizable = errors.New("the path cannot be normalised, so it gets 400; " +
		"write the root as one slash, and remove %00 and any segment like ..;")

	unresolvedPath  = regexp.MustCompile(`^(?:` + Unresolved + `)$`)
	percentEscape   = regexp.MustCompile(`%[[:xdigit:]]{2}`)
	escapedSlashes  = strings.NewReplacer("%2f", "/", "%2F", "/", "%5c", `\`, "%5C", `\`)
	repeatedSlashes = regexp.MustCompile(`//+`)
	// Envoy 1.40 drops the parameters of a dot segment. On 1.36 they stay, and are refused.
	dotParameters = regexp.MustCompile(`(/\.\.?);[^/]*`)
)

// normalized returns a URI as Envoy spells it under normalize_paths. The order of
// the steps is Envoy's, and the query stays as it is.
func normalized(uri string) (string, error) {
	path, _, _ := strings.Cut(uri, "?")
	query := uri[len(path):]
	if strings.Contains(path, "%00") {
		return "", errNotNormalizable
	}
	path = escapedSlashes.Replace(path)
	path = dotParameters.ReplaceAllString(path, "$1")
	path = strings.ReplaceAll(path, `\`, "/")
	path = normalizeEscapes(path)
	path = resolveDots(path)
	if strings.Trim(path, "/") == "" && path != "/" {
		return "", errNotNormalizable // Envoy merges these slashes into two
	}
	path = repeatedSlashes.ReplaceAllString(path, "/")
	if unresolvedPath.MatchString(path) {
		return "", errNotNormalizable
	}
	return path + query, nil
}

// normalizeEscapes decodes unreserved characters, and encodes those that a path cannot hold.
func normalizeEscapes(path string) string {
	var out strings.Builder
	for path != "" {
		b, isEscape := leadingEscape(path)
		switch {
		case isEscape && unreserved(b):
			out.WriteByte(b)
		case isEscape:
			out.WriteString(path[:3])
		case path[0] == '%' && decodesToHex(path[1:]):
			out.WriteString("%25") // or decoding what follows would form a new escape
		case strings.IndexByte(escapedByEnvoy, path[0]) >= 0, path[0] >= utf8.RuneSelf:
			fmt.Fprintf(&out, "%%%02X", path[0])
		default:
			out.WriteByte(path[0])
		}
		if isEscape {
			path = path[3:]
		} else {
			path = path[1:]
		}
	}
	return out.String()
}

// leadingEscape returns the byte of the escape with which a text starts, if it does.
func leadingEscape(text string) (byte, bool) {
	if len(text) < 3 || text[0] != '%' {
		return 0, false
	}
	b, err := strconv.ParseUint(text[1:3], 16, 8)
	return byte(b), err == nil
}

// decodesToHex reports whether a text starts with two hex digits, once decoded.
func decodesToHex(text string) bool {
	_, isEscape := leadingEscape("%" + unescape(text[:min(len(text), 6)]))
	return isEscape
}

// unescape decodes each valid escape, and leaves a stray percent sign as it is.
func unescape(text string) string {
	return percentEscape.ReplaceAllStringFunc(text, func(escape string) string {
		b, _ := leadingEscape(escape)
		return string([]byte{b})
	})
}

func unreserved(b byte) bool {
	letter := b|0x20 >= 'a' && b|0x20 <= 'z'
	return letter || b >= '0' && b <= '9' || strings.IndexByte(unreservedSymbols, b) >= 0
}

// resolveDots removes "." and ".." segments. An empty segment counts as one.
func resolveDots(path string) string {
	var kept []string
	segments := strings.Split(path[1:], "/")
	for i, segment := range segments {
		if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
		} else if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}
