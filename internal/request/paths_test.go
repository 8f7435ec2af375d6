package request

import (
	"fmt"
	"strings"
	"testing"
)

func TestCopiesAreOfWhatMembersWereAsked(t *testing.T) {
	l := reader(t, `
listeners:
  edge: {address: 127.0.0.1:8080, normalize_paths: true}
  inner: 127.0.0.1:8081
pools:
  front: {members: [127.0.0.11], purge: {after: shield}}
  shield: {members: [127.0.0.21], purge: true}
sites:
  edge: {hosts: www, listeners: edge, pool: front}
  inner: {hosts: www, listeners: inner, pool: shield}
  files: {hosts: files, listeners: inner, pool: shield, rewrite: {pattern: /files(.*), to: /public/$1}}
`)
	for url, want := range map[string]string{
		"www/x/..//%61?b/../c": "map[front:[{www /a?b/../c}] shield:[{www /a?b/../c} {www /x/..//%61?b/../c}]]",
		"www/%00":              "map[shield:[{www /%00}]]",
		"files/filesa..b":      "map[shield:[{files /public/a..b}]]",
		"files/files../admin":  "gets 400",
	} {
		copies, err := l.Copies(url)
		if got := fmt.Sprint(copies, err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", url, got, want)
		}
	}
}

func TestInAnySpellingKeepsAPatternsSyntax(t *testing.T) {
	for pattern, want := range map[string]string{
		`/a/.*\.(?P<x>b|c){1,2}(?i:[^]@:][[:alpha:]@])\Q@\E\x{40}\d%20+`: "",
		`/a\?b=c`:    "",
		`/@+\+`:      `/(?i:%40|@)+(?i:%2B|\+)`,
		`/%2e%2F%c3`: `/\./(?i:%C3)`,
		`/a\?=|/b=`:  `/a\?=|/b(?i:%3D|=)`,
	} {
		if want == "" {
			want = pattern
		}
		if got := (Condition{":path", Matches, pattern}).InAnySpelling().Value; got != want {
			t.Errorf("%s: got %s, want %s", pattern, got, want)
		}
	}
}
