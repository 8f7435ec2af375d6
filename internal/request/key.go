package request

import (
	"slices"
	"strconv"

	"ringkeeper/internal/config"
)

// KeyHeaderPrefix begins the name of each KeyHeader.
const KeyHeaderPrefix = "x-ringkeeper-key-"

// KeyHeader names the header to which a proxy copies a key's part, if the member is sent something else.
func KeyHeader(part int) string { return KeyHeaderPrefix + strconv.Itoa(part) }

// Key is the parts of a request that decide its owner. Absent parts are left out.
type Key []Part

// Part is a key part with its value. Only a repeated header has several.
type Part struct {
	Part   string   `json:"part"`
	Values []string `json:"values"`
}

// keyOf takes a rule's key from a request. A rule that spreads has none.
func (l *Reader) keyOf(rule config.Handling, r Request) Key {
	key := Key{}
	if rule.Spread {
		return key
	}
	keyed := l.keyedRequest(r, rule)
	for _, part := range rule.Key {
		from := keyed
		if part.Kind == config.KeyMatch { // a pattern sees the URL as it was sent
			from = r
		}
		if values := l.values(from, part); len(values) > 0 {
			key = append(key, Part{part.String(), values})
		}
	}
	return key
}

// values returns what Envoy hashes for one key part, or nil if the request lacks it.
func (l *Reader) values(r Request, part config.KeyPart) []string {
	value, present := "", true
	switch part.Kind {
	case config.KeyHost:
		value = r.Host
	case config.KeyURI:
		value = r.URI
	case config.KeyPath:
		value = r.path()
	case config.KeyQuery:
		value, present = r.query(part.Name)
	case config.KeyCookie:
		value, _ = r.cookie(part.Name)
		present = value != ""
	case config.KeyMatch:
		groups := l.patterns.get(part.Search()).FindStringSubmatch(r.URI)
		if present = groups != nil; present {
			value = groups[1]
		}
	case config.KeyClientIP:
		value, present = r.Client.String(), r.Client.IsValid()
	case config.KeyHeader:
		return slices.Sorted(slices.Values(r.Header.Values(part.Name)))
	}
	if !present {
		return nil
	}
	return []string{value}
}
