package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

// lines repeats a line, formatted with its number.
func lines(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format+"\n", i+1)
	}
	return b.String()
}

// chain returns anchors of which each holds aliases, written @, of the one before.
func chain(n int, body string) string {
	file := "x-0: &a0 {a: b}\n"
	for i := range n {
		file += fmt.Sprintf("x-%d: &a%[1]d %s\n", i+1, strings.ReplaceAll(body, "@", fmt.Sprint("*a", i)))
	}
	return file
}

func withMembers(n int, settings string) string {
	var b strings.Builder
	b.WriteString("version: 1\nlisteners: {l: 127.0.0.1:8080}\nsites: {s: {hosts: a, pool: p}}\n")
	b.WriteString("pools:\n p:\n  " + settings + "\n  members:\n")
	for i := range n {
		fmt.Fprintf(&b, "  - 127.%d.%d.%d\n", i>>16, i>>8&255, i&255)
	}
	return b.String()
}

func TestLimitsAreRefusedByName(t *testing.T) {
	for _, c := range []struct{ file, want string }{
		{strings.Repeat("#", MaxFileSize+1), "larger than 16 MiB"},
		{"a: [" + strings.Repeat("a,", maxNodes) + "]", "holds more than 2,000,000 values"},
		{chain(30, "[@, @, @, @]"), "with its aliases expanded, the file holds more than 2,000,000 values"},
		{chain(25, "{<<: [@, @]}"), "with its aliases expanded, the file holds more than 2,000,000 values"},
		{"a: &a " + strings.Repeat("a", 1<<16) + "\nb:\n" + lines(1025, "- *a # %d"), "larger than 64 MiB"},
		{chain(100, "{<<: @}"), "deeper than 64 levels"},
		{strings.Repeat("[", 100_000), "deeper than 64 levels"},
		{strings.Repeat("- ", 100_000), "deeper than 64 levels"},
		{"x-m: &m\n" + lines(1001, "- 127.0.0.1:%d") + "pools:\n" + lines(100, " p%d: {members: *m}"), "more than 100,000 members"},
		{withMembers(maglevSlots+1, "balance: maglev"), "has 65,538 members, and a Maglev table only 65,537 slots"},
		{withMembers(1025, ""), "needs 8,396,800 ring points, over Envoy's limit of 8,388,608"},
		{
			strings.Replace(clean, "listeners:\n", "listeners:\n"+lines(maxListeners, "  l%d: 127.0.0.2:%[1]d"), 1),
			"has 1,001 entries; keep to at most 1,000",
		},
		{strings.Replace(clean, "é🙂", strings.Repeat("é", 128), 1), `éé…" is longer than 255 bytes`},
	} {
		_, _, err := Parse("f", []byte(c.file))
		if ps, _ := errors.AsType[Problems](err); len(ps) != 1 || !strings.Contains(ps[0].Message, c.want) {
			t.Errorf("want one problem with %q, got %.500v", c.want, err)
		}
	}
}

func TestTheMostMembersAreAccepted(t *testing.T) {
	checkEqual(t, MaxMembers, len(mustParse(t, withMembers(MaxMembers, "points: 10")).Pools["p"].Members))
}

func TestProblemsAreCapped(t *testing.T) {
	_, _, err := Parse("f", []byte(lines(1500, "unknown%d: 1")))
	ps, _ := errors.AsType[Problems](err)
	checkEqual(t, maxProblems+1, len(ps))
	checkEqual(t, "f:101:1: 1,400 more from here on are not shown; fix those above first", ps[len(ps)-1].String())

	_, _, err = Parse("f", []byte(lines(2*maxCounted, "unknown%d: 1")))
	ps, _ = errors.AsType[Problems](err)
	checkEqual(t, "f:101:1: at least 9,900 more from here on are not shown; fix those above first", ps[len(ps)-1].String())
}

func TestSpellingEffortIsBounded(t *testing.T) {
	names := strings.Fields(lines(5000, "pool-%d"))
	var s suggester
	checkEqual(t, "pool-4321", s.nearest("pol-4321", names))
	for range 5000 {
		s.nearest("pol-4321", names)
	}
	if s.spent > maxSuggestionWork+maxName*maxName {
		t.Errorf("spent %d", s.spent)
	}
}

func BenchmarkParseMostMembers(b *testing.B) {
	data := []byte(withMembers(MaxMembers, "points: 10"))
	for b.Loop() {
		if _, _, err := Parse("f", data); err != nil {
			b.Fatal(err)
		}
	}
}
