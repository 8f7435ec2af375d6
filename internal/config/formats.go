package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"
)

// Bounds on text, in bytes.
const (
	maxName  = 255
	maxValue = 4096
)

// formats holds what the tags "is" and "keys" can name. Each checks a string
// and returns its canonical form.
var formats = map[string]func(string) (string, error){
	"name":        parseName,
	"pool":        parsePoolName,
	"host":        parseSiteHost,
	"authority":   parseAuthority,
	"target":      parseTarget,
	"method":      parseMethod,
	"header":      parseHeaderName,
	"value":       parseHeaderValue,
	"token":       func(s string) (string, error) { return s, checkToken(s) },
	"tested":      parseTestedHeader,
	"changed":     parseChangedHeader,
	"glob":        parseGlob,
	"regex":       parsePattern,
	"replacement": parseReplacement,
	"path":        parsePath,
	"template":    parseTemplatePath,
	"sni":         parseSNI,
	"answered":    parseAnsweredHeader,
	"body":        parseBody,
	"location":    parseLocation,
	"parameter":   parseParameter,
}

var errEmpty = errors.New("is empty; fill it in")

func errTooLong(limit int) error {
	return fmt.Errorf("is longer than %s bytes; shorten it", commas(limit))
}

func errUnescaped(r rune) error {
	escaped := strings.ReplaceAll(url.QueryEscape(string(r)), "+", "%20")
	return fmt.Errorf("holds %q, which is not allowed there in a URL; write it as %s", r, escaped)
}

// firstOutside returns the first character that is not allowed, if there is one.
func firstOutside(s string, allowed func(rune) bool) (rune, bool) {
	for _, r := range s {
		if !allowed(r) {
			return r, true
		}
	}
	return 0, false
}

func inURL(r rune) bool { return r > ' ' && r < unicode.MaxASCII && r != '#' }

func parseName(s string) (string, error) {
	if s == "" {
		return "", errEmpty
	}
	if len(s) > maxName {
		return "", errTooLong(maxName)
	}
	if r, ok := firstOutside(s, unicode.IsGraphic); ok {
		return "", fmt.Errorf("holds the unprintable character %U; remove it", r)
	}
	return s, nil
}

func parsePoolName(s string) (string, error) {
	if strings.Contains(s, "/") {
		return "", errors.New(`holds a slash, which separates pool from member in commands; use "-" instead`)
	}
	return parseName(s)
}

// parseTarget checks a path with an optional query, or the start of one.
func parseTarget(s string) (string, error) {
	switch {
	case len(s) > maxValue:
		return "", errTooLong(maxValue)
	case strings.Contains(s, "://") && !strings.HasPrefix(s, "/"):
		return "", errors.New("is a whole URL; write only its path")
	case !strings.HasPrefix(s, "/"):
		return "", fmt.Errorf("does not start with a slash; write %s", quote("/"+s))
	}
	if r, ok := firstOutside(s, inURL); ok {
		return "", errUnescaped(r)
	}
	return s, nil
}

// parseParameter checks the name of a query's parameter, or a glob for such names.
func parseParameter(s string) (string, error) {
	if s == "" {
		return "", errEmpty
	}
	if len(s) > maxName {
		return "", errTooLong(maxName)
	}
	if r, ok := firstOutside(s, func(r rune) bool { return inURL(r) && r != '&' && r != '=' }); ok {
		return "", errUnescaped(r)
	}
	return s, nil
}

func checkToken(s string) error {
	if s == "" {
		return errEmpty
	}
	if len(s) > maxName {
		return errTooLong(maxName)
	}
	if r, ok := firstOutside(s, httpguts.IsTokenRune); ok {
		return fmt.Errorf("holds %q, which HTTP does not allow there; remove it", r)
	}
	return nil
}

func parseMethod(s string) (string, error) { return strings.ToUpper(s), checkToken(s) }

func parseHeaderName(s string) (string, error) { return strings.ToLower(s), checkToken(s) }

func parseHeaderValue(s string) (string, error) {
	if len(s) > maxValue {
		return "", errTooLong(maxValue)
	}
	if r, ok := firstOutside(s, func(r rune) bool { return r == '\t' || !unicode.IsControl(r) }); ok {
		return "", fmt.Errorf("holds the control character %U; remove it", r)
	}
	return s, nil
}
