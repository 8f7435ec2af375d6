package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v4"
)

// maxDuration catches milliseconds written where seconds are meant.
const maxDuration = 24 * time.Hour

// scalar sets v from a node. Like every error of a value's parser, its error
// completes a sentence that begins with the field and the quoted text.
func (d *decoder) scalar(n *yaml.Node, v reflect.Value, f *field) (err error) {
	text := trim(n.Value)
	if f.tag.Get("is") == "body" {
		text = n.Value
	}
	switch p := pointer(v).(type) {
	case *Address:
		*p, err = parseMemberAddress(text)
	case *netip.AddrPort:
		*p, err = parseAddress(text)
	case *netip.Prefix:
		*p, err = ParseNetwork(text)
	case *HeaderTest:
		*p, err = parseHeaderTest(text, n.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0)
	case *Size:
		*p, err = parseSize(text)
	case *KeyPart:
		*p, err = parseKeyPart(text, &d.suggester)
	case *StatusRange:
		*p, err = parseStatusRange(text)
	case *time.Duration:
		*p, err = parseDuration(text, f)
	case *LoadCap:
		*p, err = parseLoadCap(text, f)
	case *bool:
		*p, err = parseBool(text)
	case *float64:
		*p, err = parseNumber(text, f)
	case *int:
		*p, err = parseWhole(text, f)
	default:
		text, err = d.parseString(text, f)
		v.SetString(text)
	}
	return err
}

// trim drops the spaces around a value. Line breaks stay, to be refused.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return r == '\t' || unicode.Is(unicode.Zs, r) })
}

func (d *decoder) parseString(text string, f *field) (string, error) {
	choices := strings.Fields(f.tag.Get("oneof"))
	if len(choices) == 0 {
		return formats[f.tag.Get("is")](text)
	}
	if word := strings.ToLower(text); slices.Contains(choices, word) {
		return word, nil
	}
	if on, err := parseBool(text); err == nil && !on && slices.Contains(choices, "off") {
		return "off", nil
	}
	return "", fmt.Errorf("is unknown; %s", d.advise(text, choices))
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, errors.New("is neither true nor false; write one of the two")
}

// decimal leaves out the NaN, infinity and hexadecimal that ParseFloat takes.
var decimal = regexp.MustCompile(`^[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?$`)

func parseDecimal(text string) (float64, bool) {
	if !decimal.MatchString(text) {
		return 0, false
	}
	// Too large a number becomes infinite, and fails its bound.
	n, _ := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	return n, true
}

func parseNumber(text string, f *field) (float64, error) {
	n, ok := parseDecimal(text)
	if !ok {
		return 0, errors.New("is not a number; write one such as 2 or 0.5")
	}
	return n, checkBounds(n, f)
}

func parseLoadCap(text string, f *field) (LoadCap, error) {
	on, err := parseBool(text)
	off := err == nil && !on
	if off || text == "0" {
		return 0, nil
	}
	n, err := parseNumber(text, f)
	return LoadCap(n), err
}

func parseWhole(text string, f *field) (int, error) {
	n, ok := parseDecimal(text)
	if !ok || n != math.Trunc(n) {
		return 0, errors.New("is not a whole number; write it in digits alone")
	}
	return int(n), checkBounds(n, f)
}

func checkBounds(n float64, f *field) error {
	if bound, err := strconv.Atoi(f.tag.Get("above")); err == nil && n <= float64(bound) {
		return fmt.Errorf("is too small; use more than %s", commas(bound))
	}
	if bound, err := strconv.Atoi(f.tag.Get("min")); err == nil && n < float64(bound) {
		return fmt.Errorf("is too small; use at least %s", commas(bound))
	}
	if bound, err := strconv.Atoi(f.tag.Get("max")); err == nil && n > float64(bound) {
		return fmt.Errorf("is too large; use at most %s", commas(bound))
	}
	return nil
}

// unitWithSpaces leaves a space between two digits alone, to be refused.
var unitWithSpaces = regexp.MustCompile(`\p{Zs}*([a-zµ]+)\p{Zs}*`)

// parseDuration takes zero only for a field that has no min.
func parseDuration(text string, f *field) (time.Duration, error) {
	seconds, ok := parseDecimal(text)
	if !ok {
		d, err := time.ParseDuration(unitWithSpaces.ReplaceAllString(strings.ToLower(text), "$1"))
		if err != nil {
			return 0, errors.New("is not a duration; write one such as 500ms, 10s, 5m or 1h")
		}
		seconds = d.Seconds()
	}
	minimum, err := time.ParseDuration(f.tag.Get("min"))
	switch {
	case seconds > maxDuration.Seconds():
		return 0, errors.New("is too long; use at most 24h (a bare number is seconds)")
	case err == nil && seconds < minimum.Seconds():
		return 0, fmt.Errorf("is too short; use at least %s", minimum)
	case seconds != 0 && seconds < time.Millisecond.Seconds():
		return 0, errors.New("is too short; use at least 1ms, or 0")
	}
	return time.Duration(math.Round(seconds * float64(time.Second))), nil
}

var statusRange = regexp.MustCompile(`^([1-5]\d\d)(?: *- *([1-5]\d\d))?$`)

func parseStatusRange(text string) (StatusRange, error) {
	text = strings.ToLower(text)
	if text == "any" {
		text = "100-599"
	} else if class, ok := strings.CutSuffix(text, "xx"); ok {
		text = class + "00-" + class + "99"
	}
	m := statusRange.FindStringSubmatch(text)
	if m == nil {
		return StatusRange{}, errors.New("is not a status from 100 to 599; " +
			"write 200, 2xx, 200-299, any, or a list such as [200, 404]")
	}
	from, _ := strconv.Atoi(m[1])
	to, err := strconv.Atoi(m[2])
	if err != nil {
		to = from
	}
	if to < from {
		return StatusRange{}, fmt.Errorf("runs backwards; write %d-%d", to, from)
	}
	return StatusRange{from, to}, nil
}

var keyKinds = []string{"host", "uri", "path", "query", "header", "cookie", "client_ip", "match"}

func parseKeyPart(text string, s *suggester) (KeyPart, error) {
	kind, name, named := strings.Cut(text, ":")
	kind = strings.ToLower(trim(kind))
	part := KeyPart{KeyKind(kind), trim(name)}
	needsName := part.Kind == KeyQuery || part.Kind == KeyHeader || part.Kind == KeyCookie
	switch {
	case !slices.Contains(keyKinds, kind) && strings.Contains(text, ","):
		return part, errors.New("is several parts in one; put the list in square brackets")
	case !slices.Contains(keyKinds, kind):
		return part, fmt.Errorf("is unknown; %s", s.advise(kind, keyKinds))
	case part.Kind == KeyMatch:
		return part, checkKeyPattern(part.Name)
	case needsName && part.Name == "":
		return part, fmt.Errorf("lacks a name; write %s:NAME", kind)
	case !needsName && named:
		return part, fmt.Errorf("takes no name; write %s", kind)
	case len(part.Name) > maxName:
		return part, errTooLong(maxName)
	case part.Kind == KeyQuery:
		_, err := parseParameter(part.Name)
		return part, err
	case part.Kind == KeyCookie:
		return part, checkToken(part.Name)
	case part.Kind == KeyHeader:
		part.Name = strings.ToLower(part.Name)
		return part, checkKeyHeader(part.Name)
	}
	return part, nil
}

func checkKeyPattern(pattern string) error {
	if pattern == "" {
		return errors.New("lacks a pattern; write it in quotes, as in 'match:/rooms/([0-9]+)'")
	}
	if _, err := parsePattern(pattern); err != nil {
		return err
	}
	if regexp.MustCompile(pattern).NumSubexp() == 0 {
		return errors.New("has no group; put parentheses around the text that is the key")
	}
	return nil
}

// hopHeaders describe one connection, and do not pass a proxy as sent.
var hopHeaders = []string{
	"connection", "keep-alive", "proxy-connection", "proxy-authenticate", "proxy-authorization",
	"te", "trailer", "transfer-encoding", "upgrade", "expect",
}

// checkKeyHeader refuses headers whose value at hashing is not what the client sent.
func checkKeyHeader(name string) error {
	const changed = "is a header that proxies set or strip; "
	switch {
	case name == "host" || name == ":authority":
		return errors.New(changed + "use the key part host")
	case name == ":path":
		return errors.New(changed + "use the key part uri or path")
	case name == "x-forwarded-for":
		return errors.New(changed + "use the key part client_ip")
	case name == "x-forwarded-proto", name == "x-forwarded-client-cert", slices.Contains(hopHeaders, name),
		strings.HasPrefix(name, ":"), isInternal(name):
		return errors.New(changed + "key on one that passes unchanged")
	}
	return checkToken(name)
}
