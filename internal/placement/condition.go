package placement

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"ringkeeper/internal/config"
)

const (
	// ClientHeader is where Envoy puts the client's address, after trusted hops.
	ClientHeader = "x-envoy-external-address"
	// AnyText matches any bytes in one of our own patterns.
	AnyText = "(?s:.*)"
)

// Condition is a test of one header, whose lines count as one, joined by commas.
// Proxies and `where` both work from these, so they cannot disagree.
type Condition struct {
	Header string
	Test   Test
	Value  string
}

// Test is a kind of Condition.
type Test string

// The tests. For Matches, the value is an RE2 pattern for the whole header.
const (
	Present Test = "present"
	Absent  Test = "absent"
	Equals  Test = "equals"
	Begins  Test = "begins"
	Matches Test = "matches"
)

// Conditions returns what a request must meet for a Match, cheapest first.
func Conditions(m config.Match) (list []Condition) {
	add := func(given bool, header string, test Test, value string) {
		if given {
			list = append(list, Condition{header, test, value})
		}
	}
	add(m.Prefix != "", ":path", Begins, m.Prefix)
	add(len(m.Methods) == 1, ":method", Equals, strings.Join(m.Methods, ""))
	for _, name := range slices.Sorted(maps.Keys(m.Headers)) {
		test := m.Headers[name]
		// Some Envoys test each line, and some the lines joined. This suits both.
		add(test.Exact, name, Matches, `(?:`+AnyText+`, *)?`+regexp.QuoteMeta(test.Value)+`(?:,`+AnyText+`)?`)
		add(!test.Exact && test.Present, name, Present, "")
		add(!test.Present, name, Absent, "")
	}
	add(len(m.Methods) > 1, ":method", Matches, strings.ReplaceAll(regexp.QuoteMeta(strings.Join(m.Methods, " ")), " ", "|"))
	add(m.Path != "", ":path", Matches, globWildcards.Replace(regexp.QuoteMeta(m.Path))+`(?:\?`+AnyText+`)?`)
	add(m.Regex != "", ":path", Matches, string(m.Regex))
	add(m.Cookie != "", "cookie", Matches, `(?:`+AnyText+`[;,])?[ \t]*`+regexp.QuoteMeta(m.Cookie)+`=`+AnyText)
	add(m.Client != nil, ClientHeader, Matches, networksPattern(m.Client))
	return list
}

var globWildcards = strings.NewReplacer(`\\`, `\\`, `\*`, `[^?]*`, `\?`, `[^?]`)

func (r Request) meets(m config.Match) bool {
	if !strings.HasPrefix(r.URI, m.Prefix) || m.Client != nil && !m.Client.Contains(r.Client) {
		return false
	}
	m.Prefix, m.Client = "", nil
	return !slices.ContainsFunc(Conditions(m), func(c Condition) bool { return !r.passes(c) })
}

// meetsRoute is meets for a route's match, which takes any spelling of a normalised path.
func (r Request) meetsRoute(m config.Match) bool {
	if !r.normalized {
		return r.meets(m)
	}
	for _, c := range Conditions(urlPart(m)) {
		if !r.passes(c.InAnySpelling()) {
			return false
		}
	}
	m.Prefix, m.Path, m.Regex = "", "", ""
	return r.meets(m)
}

// urlPart returns what a Match asks of the URL.
func urlPart(m config.Match) config.Match {
	return config.Match{Prefix: m.Prefix, Path: m.Path, Regex: m.Regex}
}

func (r Request) passes(c Condition) bool {
	lines := r.Header.Values(c.Header)
	switch c.Header {
	case ":path":
		lines = []string{r.URI}
	case ":method":
		lines = []string{r.Method}
	}
	switch value := strings.Join(lines, ","); {
	case len(lines) == 0:
		return c.Test == Absent
	case c.Test == Equals:
		return value == c.Value
	case c.Test == Begins:
		return strings.HasPrefix(value, c.Value)
	case c.Test == Matches:
		return compiled(config.Pattern(c.Value)).MatchString(value)
	}
	return c.Test == Present
}

// programs remembers compiled patterns. It starts afresh when edits have filled it.
var programs = struct {
	sync.Mutex
	of map[config.Pattern]*regexp.Regexp
}{of: map[config.Pattern]*regexp.Regexp{}}

func compiled(p config.Pattern) *regexp.Regexp {
	programs.Lock()
	defer programs.Unlock()
	if programs.of[p] == nil {
		if len(programs.of) >= 10_000 {
			clear(programs.of)
		}
		programs.of[p] = regexp.MustCompile(p.Anchored())
	}
	return programs.of[p]
}
