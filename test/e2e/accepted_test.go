package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/test/lab"
)

// mapping is a part of a pool file, which is saved as JSON.
type mapping = map[string]any

// fileChanges describes changes to a small valid pool file.
type fileChanges struct {
	// These are merged into the one listener, pool and site.
	listener, pool, site mapping
	// poolName is "main" if empty.
	poolName string
}

// limitCase is a file on one side of a limit of Envoy's.
type limitCase struct {
	name string
	// refusal is a part of what `check` must say, or empty if it must accept the file.
	refusal string
	fileChanges
}

// validation is a scenario that gives a series of files to both `check` and Envoy.
type validation struct {
	*scenario
	memberAddress string
}

func newValidation(s *scenario) validation {
	p := validation{s, s.member("m").Addr}
	s.must(s.xds.Save(p.text(fileChanges{})))
	s.start()
	s.envoy = s.proxy("default")
	return p
}

func (p validation) text(d fileChanges) string {
	name := d.poolName
	if name == "" {
		name = "main"
	}
	return p.encode(mapping{
		"listeners": mapping{"edge": merged(mapping{"address": p.edge}, d.listener)},
		"pools":     mapping{name: merged(mapping{"members": p.memberAddress}, d.pool)},
		"sites":     mapping{"www": merged(mapping{"hosts": www, "pool": name}, d.site)},
	})
}

func (p validation) encode(sections mapping) string {
	data, err := json.Marshal(merged(mapping{"version": 1}, sections))
	p.must(err)
	return string(data)
}

// merged copies changes into base, and returns base.
func merged(base, changes mapping) mapping {
	maps.Copy(base, changes)
	return base
}

// try returns the error that `check` gives for a file. If there is none, Envoy must accept the file.
func (p validation) try(name, text string) (refusal string) {
	p.Helper()
	if _, _, err := config.Load(p.xds.File, []byte(text), config.Beside(p.xds.File)); err != nil {
		return err.Error()
	}
	p.must(p.xds.Save(text))
	p.must(p.xds.WaitLoaded(p.ctx, text))
	var proxy lab.Proxy
	p.until("Envoy has answered "+name, func() bool {
		proxy = p.proxyStatus(p.envoy)
		return proxy.Synced || proxy.Error != ""
	})
	if proxy.Error != "" {
		p.Errorf("%s: check accepts it, and Envoy says: %.400s", name, proxy.Error)
		p.must(p.xds.Apply(p.ctx, p.text(fileChanges{})))
	}
	return ""
}

func (p validation) tryAll(cases []limitCase) {
	p.Helper()
	for _, c := range cases {
		refusal := p.try(c.name, p.text(c.fileChanges))
		if c.refusal == "" {
			equal(p, "refusal of "+c.name, refusal, "")
		} else {
			p.contains("refusal of "+c.name, refusal, c.refusal)
		}
	}
}

func TestCheckAndEnvoyAgreeAtTheLimits(t *testing.T) {
	p := newValidation(newScenario(t))
	p.tryAll(headerLimits())
	compound := p.encode(mapping{
		"listeners": mapping{"edge": p.edge},
		"pools":     mapping{"all": mapping{"pools": "main"}, "main": mapping{"members": p.memberAddress}},
		"sites":     mapping{"www": mapping{"hosts": www, "pool": "all", "headers": headerRules("set", 1000)}},
	})
	equal(p, "refusal for a compound pool", p.try("1,000 set for a compound pool", compound), "")
	p.tryAll(patternLimits())
	p.tryAll(p.certificateLimits())
}

func TestCheckAndEnvoyAgreeOnNames(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		p := newValidation(s)
		p.tryAll(p.nameLimits())
	})
}

// headerRules returns rules that set or add n different headers.
func headerRules(verb string, n int) []any {
	var rules []any
	for first := 0; first < n; first += 100 {
		headers := mapping{}
		for i := first; i < min(first+100, n); i++ {
			headers[fmt.Sprint(verb, i)] = "v"
		}
		rules = append(rules, mapping{verb: headers})
	}
	return rules
}

func headerLimits() []limitCase {
	const tooMany = "keep to at most"
	rules := func(list []any, more ...any) fileChanges {
		return fileChanges{site: mapping{"headers": append(list, more...)}}
	}
	session := func(d fileChanges) fileChanges {
		d.pool = mapping{"balance": "session"}
		return d
	}
	conditional := mapping{"match": mapping{"prefix": "/a"}, "remove": "a"}
	longest := mapping{
		"a": strings.Repeat("%", 4096), "b": strings.Repeat("{client_ip}", 372) + "%%%%", strings.Repeat("n", 255): "",
	}
	return []limitCase{
		{"1,000 set", "", rules(headerRules("set", 1000))},
		{"1,001 set", tooMany, rules(headerRules("set", 1001))},
		{"1,001 set and added", tooMany, rules(headerRules("set", 500), headerRules("add", 501)...)},
		{"1,001 set, of which one is removed", "", rules(headerRules("set", 1001), mapping{"remove": "set0"})},
		{"1,001 set, with a condition", "", rules(headerRules("set", 1001), conditional)},
		{"1,001 set, after the last rule", "", rules([]any{mapping{"last": true}}, headerRules("set", 1001)...)},
		{"999 set for sessions", "", session(rules(headerRules("set", 999)))},
		{"1,000 set for sessions", tooMany, session(rules(headerRules("set", 1000)))},
		{"the longest headers", "", rules(nil, mapping{"set": longest})},
	}
}

func patternLimits() []limitCase {
	match := func(m mapping) fileChanges { return fileChanges{site: mapping{"routes": mapping{"match": m}}} }
	regex := func(pattern string) fileChanges { return match(mapping{"regex": pattern}) }
	repeated := func(text string, n int) string { return "(?:" + strings.Repeat(text, n) + "){1000}" }
	var sparse, dense []string
	for i := range 256 {
		sparse = append(sparse, fmt.Sprintf("::%x/127", 2*i))
		dense = append(dense, fmt.Sprintf("127.%d.0.128/25", i))
	}
	return []limitCase{
		{"the most letters in any case", "", regex("(?i)" + repeated("k", 97))},
		{"the most dots", "", regex(repeated(".", 8))},
		{"the most classes", "", regex("(?i)" + repeated(`[^k]`, 5))},
		{"the most negated classes", "", regex("(?i)" + repeated(`\W`, 3))},
		{"the most groups", "", regex(repeated("()", 48))},
		{"the most boundaries", "", regex(repeated(`\b`, 97))},
		{"too many letters", "too large", regex(repeated("a", 100))},
		{"the deepest groups", "", regex(strings.Repeat("(", 990) + "/" + strings.Repeat(")", 990))},
		{"a group name used twice", "", regex("(?P<a>/)(?P<a>b)(?<1>c)")},
		{"repeats of repeats", "", regex("/(?:(?:a{10}){10}){10}")},
		{"the longest glob", "", match(mapping{"path": strings.Repeat("*?", 2047)})},
		{"the longest header test", "", match(mapping{"headers": mapping{"a": strings.Repeat("é.", 1365)}})},
		{"the most IPv6 ranges", "", match(mapping{"client": sparse})},
		{"the most IPv4 ranges", "", match(mapping{"client": dense})},
	}
}

func (p validation) nameLimits() []limitCase {
	logTo := func(path string) fileChanges { return fileChanges{listener: mapping{"access_log": path}} }
	padded := func(length int) string {
		return p.lab.Dir + strings.Repeat("/", length-len(p.lab.Dir)-len("log")) + "log"
	}
	return []limitCase{
		{"the longest pool name", "", fileChanges{poolName: strings.Repeat("é", 127)}},
		{"a pool named as the wildcard", "", fileChanges{poolName: "*"}},
		{"a pool named as a resource locator", "xdstp:", fileChanges{poolName: "xdstp:a"}},
		{"a resource locator in upper case", "", fileChanges{poolName: "XDSTP:a"}},
		{"the longest log name", "", logTo(p.lab.Dir + "/" + strings.Repeat("%", 255))},
		{"too long a log name", "255 bytes", logTo(p.lab.Dir + "/" + strings.Repeat("a", 256))},
		{"the longest log path", "", logTo(padded(4095))},
		{"too long a log path", "4,095 bytes", logTo(padded(4096))},
		{"a directory as the log", "directory", logTo(p.lab.Dir + "/")},
		{"a parent as the log", "directory", logTo(p.lab.Dir + "/..")},
	}
}
