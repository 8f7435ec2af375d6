package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// maxProblems is the most problems, or warnings, that are shown.
	maxProblems = 100
	// maxCounted is the number at which the search for more ends.
	maxCounted = 10_000
)

// Problem is one thing that is wrong with a pool file.
type Problem struct {
	File string `json:"file"`
	// Line and Column count from 1. Column counts characters.
	Line   int `json:"line"`
	Column int `json:"column"`
	// Message is one line: what is wrong, a semicolon, and what to do.
	Message string `json:"message"`
}

// String returns the problem as FILE:LINE:COLUMN: MESSAGE.
func (p Problem) String() string {
	return fmt.Sprintf("%s:%d:%d: %s", p.File, p.Line, p.Column, p.Message)
}

// Problems is a list of problems in the order of the file.
type Problems []Problem

// Error returns one line for each problem.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// position is a place in the file.
type position struct{ line, column int }

// fileStart stands for the file as a whole.
var fileStart = position{1, 1}

func (p position) problem(format string, args ...any) *Problem {
	return &Problem{Line: max(p.line, 1), Column: max(p.column, 1), Message: fmt.Sprintf(format, args...)}
}

// problemSet drops repeats, which arise because an anchor is decoded once for each alias of it.
type problemSet map[Problem]struct{}

func (f problemSet) add(at position, format string, args ...any) {
	if !f.full() {
		f[*at.problem(format, args...)] = struct{}{}
	}
}

func (f problemSet) full() bool { return len(f) >= maxCounted }

// list returns the problems in file order. Those past the cap become one entry.
func (f problemSet) list(file string) Problems {
	ps := slices.SortedFunc(maps.Keys(f), func(a, b Problem) int {
		if c := cmp.Or(a.Line-b.Line, a.Column-b.Column); c != 0 {
			return c
		}
		return strings.Compare(a.Message, b.Message)
	})
	if more := len(ps) - maxProblems; more > 1 {
		ps = slices.Clone(ps[:maxProblems+1])
		count := commas(more)
		if f.full() {
			count = "at least " + count
		}
		ps[maxProblems].Message = count + " more from here on are not shown; fix those above first"
	}
	for i := range ps {
		ps[i].File = file
	}
	return ps
}

// quote makes the user's text safe and short enough for a one-line message.
func quote(s string) string {
	const limit = 80
	if len(s) <= limit {
		return strconv.Quote(s)
	}
	cut := limit
	for cut > 0 && !utf8.RuneStart(s[cut]) {
		cut--
	}
	return strconv.Quote(s[:cut] + "…")
}

// commas writes a count in groups of three digits.
func commas(n int) string {
	s := strconv.Itoa(n)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}
