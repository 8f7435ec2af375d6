package config

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Purge says how a pool's members are told to drop a copy.
type Purge struct {
	// After is sorted, and has a compound pool's children in its place.
	After      []string      `key:"after" is:"pool" max:"1000" doc:"The pools nearer the origin, which are cleared first."`
	URL        *Template     `key:"url" default:"true" doc:"The request that purges a URL, over {host}, {uri} and {protocol}; or off."`
	Key        *Template     `key:"key" doc:"The request that purges a key, over {key}."`
	Relay      bool          `key:"relay" default:"true" doc:"Pass on the bans and the purges by tag or pattern that CMS plug-ins send to the API."`
	OK         Statuses      `key:"ok,nonempty" default:"[200, 204]" doc:"The statuses that count as done."`
	SkipCaller bool          `key:"skip_caller" default:"false" doc:"Leave out the member at the caller's address, which has cleared itself."`
	Again      time.Duration `key:"again" default:"0" doc:"Send each purge a second time after this long, to catch a fetch that was under way; 0 is never."`
}

// Template is a request with placeholders.
type Template struct {
	Method  string            `key:"method" default:"PURGE" is:"method" doc:"The request method."`
	Path    string            `key:"path,short" is:"template" doc:"The path and query; if left out, {uri} for a URL and / for a key."`
	Headers map[string]string `key:"headers" keys:"header" is:"value" max:"100" doc:"Further request headers."`
	// Encodings is for caches that purge only the variant that the request selects.
	Encodings []string `key:"encodings" is:"value" max:"16" doc:"Send the request again with each of these as its Accept-Encoding."`
}

// Uses reports whether the path or a header holds a placeholder.
func (t *Template) Uses(placeholder string) bool {
	for _, value := range t.Headers {
		if strings.Contains(value, placeholder) {
			return true
		}
	}
	return strings.Contains(t.Path, placeholder)
}

// MethodPurge is the usual method for removing a URL from a cache.
const MethodPurge = "PURGE"

// InvalidationMethods lists the methods with which plug-ins and libraries tell a cache to drop objects.
// REFRESH is not one: a cache turns it into a GET, and stores what the caller's headers bring.
var InvalidationMethods = []string{
	MethodPurge, "PURGEALL", "PURGEKEYS", "PURGETAGS", "SOFTPURGE", "BAN", "FULLBAN", "URIBAN", "XCGFULLBAN",
}

// IsInvalidation reports whether a method is one of InvalidationMethods.
func IsInvalidation(method string) bool { return slices.Contains(InvalidationMethods, method) }

// IsHopByHop reports whether a header describes one connection, and so is not passed on.
func IsHopByHop(name string) bool { return slices.Contains(hopHeaders, strings.ToLower(name)) }

// Placeholder matches what a Template can have filled in.
var Placeholder = regexp.MustCompile(`\{(?:host|uri|key|protocol)\}`)

func parseTemplatePath(s string) (string, error) {
	checked := s
	if strings.HasPrefix(s, "{uri}") {
		checked = "/" + s
	}
	if strings.ContainsAny(Placeholder.ReplaceAllString(s, ""), "{}") {
		return "", errors.New("has an unknown placeholder; use {host}, {uri}, {protocol} or {key}")
	}
	_, err := parseTarget(checked)
	return s, err
}

func (d *decoder) checkPurges(cfg *Config, names namespace) {
	var purged []*Pool
	for _, p := range inFileOrder(d, cfg.Pools) {
		if p.Purge == nil || d.invalid[p.Purge] {
			continue
		}
		purged = append(purged, p)
		d.completeTemplate(p.Purge.URL, "{uri}", "{uri}", "{host}", "{protocol}")
		d.completeTemplate(p.Purge.Key, "/", "{key}")
		p.Purge.OK = p.Purge.OK.merged()
		if p.Purge.URL == nil && p.Purge.Key == nil && !d.invalid[&p.Purge.Key] {
			d.reject(p.Purge, "purge has url off and no key, so it can do nothing; give it a key, or remove it")
		}
		d.expandAfter(p.Purge, cfg, names)
	}
	visited := map[string]bool{}
	for _, p := range purged {
		if cycle := findCycle(cfg, []string{p.Name}, visited); cycle != nil {
			d.reject(&cfg.Pools[cycle[0]].Purge.After,
				"each of these pools waits for the next: %s; have only the tiers nearer the client wait",
				strings.Join(cycle, " → "))
			return
		}
	}
}

// completeTemplate fills in a template's default path, and checks its headers and placeholders.
// It may use only the placeholders allowed, and must use the first.
func (d *decoder) completeTemplate(t *Template, path string, allowed ...string) {
	if t == nil || d.invalid[t] || d.invalid[&t.Path] || d.invalid[&t.Headers] {
		return
	}
	if t.Path == "" {
		t.Path = path
	}
	used := Placeholder.FindAllString(t.Path, -1)
	for _, name := range sortedKeys(t.Headers) {
		used = append(used, Placeholder.FindAllString(t.Headers[name], -1)...)
		key := mapEntry{&t.Headers, name}
		switch {
		case name == "content-length" || slices.Contains(hopHeaders, name):
			d.reject(key, "header %s controls the message's framing or its connection; remove it", name)
		case name == "accept-encoding" && t.Encodings != nil:
			d.reject(key, "encodings sets the header %s too; move this value there", name)
		case name == "host" && t.Headers[name] != "{host}":
			if _, err := parseAuthority(t.Headers[name]); err != nil {
				d.reject(key, "host %s %v", quote(t.Headers[name]), err)
			}
		}
	}
	if i := slices.IndexFunc(used, func(p string) bool { return !slices.Contains(allowed, p) }); i >= 0 {
		d.reject(t, "%s has no value in this request; use %s", used[i], strings.Join(allowed, " or "))
	} else if !slices.Contains(used, allowed[0]) {
		d.reject(t, "this request would not say what to purge; put %s in its path or a header", allowed[0])
	}
}

// expandAfter checks the pools in After, and replaces each compound pool by its children.
func (d *decoder) expandAfter(p *Purge, cfg *Config, names namespace) {
	var leaves []string
	for i := range p.After {
		name := &p.After[i]
		if !d.resolve(name, names) {
			continue
		}
		children := cfg.Pools[*name].Children
		if children == nil {
			children = []Child{{Name: *name}}
		}
		for _, child := range children {
			pool := cfg.Pools[child.Name]
			if pool == nil || d.invalid[&pool.Purge] {
				continue
			}
			if pool.Purge == nil {
				d.reject(name, "pool %s is never purged, so there is nothing to wait for; give it `purge: true`",
					quote(child.Name))
				continue
			}
			leaves = append(leaves, child.Name)
		}
	}
	p.After = sortedSet(leaves)
}

// findCycle follows `after` from the end of a path. visited holds the pools that
// it has entered, with true for those on the path.
func findCycle(cfg *Config, path []string, visited map[string]bool) []string {
	name := path[len(path)-1]
	onPath, seen := visited[name]
	if onPath {
		return path[slices.Index(path, name):]
	}
	if seen {
		return nil
	}
	visited[name] = true
	for _, next := range cfg.Pools[name].Purge.After {
		if cycle := findCycle(cfg, append(path, next), visited); cycle != nil {
			return cycle
		}
	}
	visited[name] = false
	return nil
}
