package snapshot

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	tometadatav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/header_to_metadata/v3"
	luav3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/lua/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"
	"google.golang.org/protobuf/types/known/anypb"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
)

// maxPlainHeaders leaves room for our own among the 1,000 that Envoy lets a route add.
const maxPlainHeaders = 990

// prepare has a route change its requests as a rule says: by Envoy's own means
// where they serve, and otherwise by giving the scripts their settings.
func prepare(route *routev3.Route, rule config.Handling, compound bool) {
	s := scriptSettings{fields: map[string]any{}}
	s.key(rule, compound)
	s.url(rule)
	remove, add := plainHeaders(rule.Headers)
	if needsScript(rule) || len(add) > maxPlainHeaders {
		s.headers(rule.Headers)
	} else {
		route.RequestHeadersToRemove, route.RequestHeadersToAdd = remove, add
	}

	filters := map[string]*anypb.Any{}
	if len(s.fields) > 0 {
		id := version(xxhash.Sum64(pack(object(s.fields)).Value))
		filters[requestFilter] = pack(&luav3.LuaPerRoute{FilterContext: object(map[string]any{"id": id, "settings": s.fields})})
	}
	if len(s.regexes) > 0 {
		filters[regexFilter] = pack(&tometadatav3.Config{RequestRules: s.regexes})
	}
	if r := rule.Range; r != nil {
		filters[rangeFilter] = pack(&luav3.LuaPerRoute{FilterContext: object(map[string]any{"part_size": int64(r.PartSize)})})
	}
	route.TypedPerFilterConfig = filters
}

// scriptSettings gathers the settings of envoy/request.lua, which describes them.
type scriptSettings struct {
	fields map[string]any
	// regexes are run for the script by Envoy, since Lua has no RE2.
	regexes []*tometadatav3.Config_Rule
}

func (s *scriptSettings) append(field string, item any) {
	list, _ := s.fields[field].([]any)
	s.fields[field] = append(list, item)
}

// regex has a header rewritten into metadata, and returns its key there. If the
// pattern matches, the result starts with a byte that no header holds.
func (s *scriptSettings) regex(header string, pattern config.Pattern, substitution string) string {
	s.fields["results"] = true
	key := "r" + strconv.Itoa(len(s.regexes))
	rewrite := &matcherv3.RegexMatchAndSubstitute{
		Pattern:      &matcherv3.RegexMatcher{Regex: pattern.Anchored()},
		Substitution: "\x01" + substitution,
	}
	result := &tometadatav3.Config_KeyValuePair{MetadataNamespace: regexFilter, Key: key, RegexValueRewrite: rewrite}
	s.regexes = append(s.regexes, &tometadatav3.Config_Rule{Header: header, OnHeaderPresent: result})
	return key
}

func (s *scriptSettings) key(rule config.Handling, compound bool) {
	for i, part := range rule.Key {
		if !rule.Spread && prepared(rule, part) {
			s.append("key", map[string]any{"header": placement.KeyHeader(i), "kind": string(part.Kind), "name": part.Name})
			s.fields["ignore_case"] = rule.IgnoreCase
			s.fields["rematch"] = compound
		}
	}
}

func (s *scriptSettings) url(rule config.Handling) {
	for _, r := range rule.Rewrite {
		fixed := placement.FixedPrefixLen(r)
		r.To = strings.ReplaceAll(r.To, `\`, `\\`)
		substitution := r.Expand(func(n int) string { return `\` + strconv.Itoa(n) })
		s.append("rewrite", map[string]any{"result": s.regex(":path", r.Pattern, substitution), "fixed": fixed})
	}
	whole := rule.Keys(config.KeyURI)
	keyIsURL := whole && !rule.IgnoreCase
	if rule.Forward != config.ForwardKey || keyIsURL {
		return
	}
	s.fields["ignore_case"] = rule.IgnoreCase
	if whole {
		s.fields["forward"] = "uri"
		return
	}
	s.fields["forward"] = "path"
	for _, part := range rule.Key {
		if part.Kind == config.KeyQuery {
			s.append("query", part.Name)
		}
	}
}

func (s *scriptSettings) headers(rules []config.HeaderRule) {
	for _, rule := range rules {
		var conditions, changes []any
		for _, c := range placement.Conditions(rule.Match) {
			if c.Test == placement.Matches {
				c.Value = s.regex(c.Header, config.Pattern(overBytes(c)), "")
			}
			conditions = append(conditions, map[string]any{"header": c.Header, "test": string(c.Test), "value": c.Value})
		}
		eachChange(rule, func(verb, name, value string) {
			if name == "host" {
				name = ":authority"
			}
			if strings.Contains(value, "{") {
				s.fields["filled"] = true
			}
			changes = append(changes, map[string]any{"verb": verb, "header": name, "value": value})
		})
		s.append("headers", map[string]any{"conditions": conditions, "changes": changes, "last": rule.Last})
	}
}

func eachChange(rule config.HeaderRule, visit func(verb, name, value string)) {
	for _, name := range rule.Remove {
		visit("remove", name, "")
	}
	for _, name := range slices.Sorted(maps.Keys(rule.Set)) {
		visit("set", name, rule.Set[name])
	}
	for _, name := range slices.Sorted(maps.Keys(rule.Add)) {
		visit("add", name, rule.Add[name])
	}
}

// needsScript reports whether header rules are beyond a route: it has no
// conditions, cannot set Host, and would change what {protocol} is read from.
func needsScript(rule config.Handling) bool {
	return rule.Changes("host") || rule.Changes("x-forwarded-proto") ||
		slices.ContainsFunc(rule.Headers, func(r config.HeaderRule) bool { return !r.Match.Always() })
}

var toEnvoyFormat = strings.NewReplacer(
	"%", "%%",
	"{protocol}", "%REQ(x-forwarded-proto)%",
	"{client_ip}", "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%",
)

// plainHeaders folds rules that always apply into removals followed by additions.
func plainHeaders(rules []config.HeaderRule) (remove []string, add []*corev3.HeaderValueOption) {
	for _, rule := range rules {
		eachChange(rule, func(verb, name, value string) {
			if verb != "add" {
				remove = append(remove, name)
				add = slices.DeleteFunc(add, func(o *corev3.HeaderValueOption) bool { return o.Header.Key == name })
			}
			if verb != "remove" {
				added := &corev3.HeaderValue{Key: name, Value: toEnvoyFormat.Replace(value)}
				add = append(add, &corev3.HeaderValueOption{Header: added, KeepEmptyValue: true})
			}
		})
		if rule.Last {
			break
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(remove))), add
}
