package cacheconfig

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"ringkeeper/internal/config"
	"ringkeeper/internal/purge"
)

// purgeSettings says which invalidations a cache takes, and from whom.
type purgeSettings struct {
	Purgers []netip.Prefix
	// Methods are all the methods that invalidate, and URLMethods are those that can name one URL.
	Methods, URLMethods []string
	// EachScheme and Encodings say that a URL is purged once for each scheme, and for each Accept-Encoding.
	EachScheme bool
	Encodings  []string
	// SendsScheme is whether purges have an X-Forwarded-Proto, which otherwise marks a proxy's request.
	SendsScheme bool
	// Tags are the request headers that name tags.
	Tags []tagHeader
}

// tagHeader is a request header that names the tags to invalidate.
type tagHeader struct {
	Name string
	// Sender is who uses it, for a comment.
	Sender string
	Syntax tagSyntax
	// Stored are the response headers in which to look for the tags.
	Stored []string
}

// tagSyntax is how a header names tags. The VCL has a subroutine for each.
type tagSyntax string

const (
	tagList          tagSyntax = "list"
	tagPattern       tagSyntax = "pattern"
	tagListOrPattern tagSyntax = "list_or_pattern"
)

var (
	drupalTags = []string{"Cache-Tags", "Purge-Cache-Tags", "X-Cache-Tags", "X-Drupal-Cache-Tags"}
	allTags    = slices.Concat([]string{"X-Tags", "Surrogate-Key", "xkey", "X-Magento-Tags"}, drupalTags)

	commonTagHeaders = []tagHeader{
		{"X-Purge-Tag", "Ringkeeper", tagList, allTags},
		{"X-Magento-Tags-Pattern", "Magento", tagPattern, []string{"X-Magento-Tags"}},
		{"X-Pool", "Magento", tagPattern, []string{"X-Pool"}},
		{"X-Cache-Tags-Pattern", "WordPress's Proxy Cache Purge", tagListOrPattern, []string{"X-Cache-Tags"}},
		{"X-Cache-Tags", "FOSHttpCache and Drupal", tagListOrPattern, drupalTags},
		{"Cache-Tags", "Drupal", tagListOrPattern, drupalTags},
		{"Purge-Cache-Tags", "Drupal", tagListOrPattern, drupalTags},
		{"xkey-purge", "FOSHttpCache", tagList, []string{"xkey"}},
		{"xkey-softpurge", "FOSHttpCache", tagList, []string{"xkey"}},
		{"xkey", "Clients of the xkey module", tagList, []string{"xkey"}},
		{"Surrogate-Key", "Clients of CDNs", tagList, []string{"Surrogate-Key"}},
	}

	loopback = prefixes("127.0.0.0/8", "::1/128")

	// clientMethods cannot be taken for purges, because a site's own requests use them.
	clientMethods = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
	// refusals are the statuses with which the printed configurations say that nothing was purged.
	refusals = []int{http.StatusBadRequest, http.StatusMethodNotAllowed}

	// plainName matches the methods and header names that need no quoting in VCL or in nginx's files.
	plainName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]*$`)
)

// StoredTags returns every response header that holds tags.
func (purgeSettings) StoredTags() []string { return allTags }

// These are for the templates.

func (purgeSettings) ProbeHeader() string      { return purge.ProbeHeader }
func (purgeSettings) ProbeAnswer() string      { return purge.ProbeAnswer }
func (purgeSettings) PrefixHeader() string     { return purge.PrefixHeader }
func (purgeSettings) OwnRefusalHeader() string { return purge.OwnRefusalHeader }

// NginxVariable returns the variable in which nginx has the header.
func (h tagHeader) NginxVariable() string {
	return "$http_" + strings.ReplaceAll(strings.ToLower(h.Name), "-", "_")
}

func purgeSettingsOf(purge *config.Purge, purgers []netip.Prefix) (purgeSettings, error) {
	s := purgeSettings{
		Purgers:    withoutRepeats(purgers),
		Methods:    slices.Clone(config.InvalidationMethods),
		URLMethods: []string{config.MethodPurge, "SOFTPURGE", "URIBAN"},
		Tags:       commonTagHeaders,
	}
	if len(purgers) == 0 {
		s.Purgers = loopback
	}
	if !purge.OK.Contains(http.StatusOK) || slices.ContainsFunc(refusals, purge.OK.Contains) {
		return s, errors.New("the cache will answer 200 when it has purged, and 400 or 405 when it has not; " +
			"make purge.ok agree, or leave it out")
	}
	s.SendsScheme = sendsScheme(purge.URL) || sendsScheme(purge.Key)
	if purge.URL != nil {
		if err := s.addURL(purge.URL); err != nil {
			return s, fmt.Errorf("purge.url: %w", err)
		}
	}
	if purge.Key != nil {
		if err := s.addKey(purge.Key); err != nil {
			return s, fmt.Errorf("purge.key: %w", err)
		}
	}
	return s, nil
}

// withoutRepeats keeps the first of each value. Varnish and nginx both complain of a repeat.
func withoutRepeats[T comparable](values []T) (kept []T) {
	for _, value := range values {
		if !slices.Contains(kept, value) {
			kept = append(kept, value)
		}
	}
	return kept
}

// checkProxiesAreMarked refuses a file under which a client's request could pass for a purge
// that has X-Forwarded-Proto: only X-Forwarded-For then tells the two apart.
func checkProxiesAreMarked(cfg *config.Config) error {
	for _, name := range slices.Sorted(maps.Keys(cfg.Sites)) {
		site := cfg.Sites[name]
		rules := slices.Clone(site.Headers)
		for _, route := range site.Routes {
			rules = append(rules, route.Headers...)
		}
		for _, rule := range rules {
			value, set := rule.Set["x-forwarded-for"]
			if slices.Contains(rule.Remove, "x-forwarded-for") || set && value == "" {
				return fmt.Errorf("its purges send X-Forwarded-Proto and site %s removes X-Forwarded-For, so the cache "+
					"could not tell a client's PURGE from a real one; drop one of the two", name)
			}
		}
	}
	return nil
}

func sendsScheme(t *config.Template) bool { return t != nil && t.Headers["x-forwarded-proto"] != "" }

func (s *purgeSettings) addURL(t *config.Template) error {
	if t.Path != "{uri}" {
		return fmt.Errorf("the cache will purge the URL that is requested, so the path cannot be %q; leave it out", t.Path)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Headers)) {
		if s.hasTagHeader(name) {
			return fmt.Errorf("the cache will take header %s for a purge by tag; remove it", name)
		}
	}
	s.URLMethods = withoutRepeats(append(s.URLMethods, t.Method))
	s.EachScheme = t.Headers["x-forwarded-proto"] == "{protocol}"
	s.Encodings = withoutRepeats(t.Encodings)
	return s.addMethod(t.Method)
}

func (s *purgeSettings) addKey(t *config.Template) error {
	if err := s.addMethod(t.Method); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(t.Headers)) {
		value := t.Headers[name]
		if s.hasTagHeader(name) && strings.Contains(value, "{key}") {
			return nil
		}
		if value == "{key}" && plainName.MatchString(name) {
			own := tagHeader{http.CanonicalHeaderKey(name), "This pool's purge.key", tagList, allTags}
			s.Tags = append(slices.Clone(s.Tags), own)
			return nil
		}
	}
	return errors.New("the cache will read the key from a header of its own, named with letters, digits and hyphens; " +
		`write {headers: {X-Purge-Tag: "{key}"}}`)
}

func (s *purgeSettings) addMethod(method string) error {
	if slices.Contains(clientMethods, method) {
		return fmt.Errorf("the cache could not tell a purge from a client's %s; use the method PURGE", method)
	}
	if !plainName.MatchString(method) {
		return fmt.Errorf("method %q has more than letters, digits and hyphens; use the method PURGE", method)
	}
	s.Methods = withoutRepeats(append(s.Methods, method))
	return nil
}

func (s *purgeSettings) hasTagHeader(name string) bool {
	return slices.ContainsFunc(s.Tags, func(h tagHeader) bool { return strings.EqualFold(h.Name, name) })
}
