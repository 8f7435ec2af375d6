package config

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// lookalike is a character that a reader takes for a piece of YAML syntax, or does
// not see, and that YAML takes for text. Web pages and input methods bring them in.
type lookalike struct {
	char rune
	at   position
	// offset is in bytes from the start of the text.
	offset int
	// place says where it is, and completes a message that begins "a no-break space is".
	place string
	// endsKey is set for a colon that needs a space after it, as that of a port does not.
	endsKey bool
}

// The places where a lookalike can change what a file means and leave it valid.
const (
	inIndentation = "in the indentation"
	beforeComment = "before a #"
)

// punctuation maps each lookalike that is visible to the character meant.
var punctuation = map[rune]string{
	'：': ":", '﹕': ":", '꞉': ":", '，': ",", '、': ",", '［': "[", '］': "]", '｛': "{", '｝': "}", '＃': "#",
	'‐': "-", '‑': "-", '–': "-", '—': "-", '−': "-", '－': "-", '“': `"`, '”': `"`, '„': `"`, '‘': "'", '’': "'",
}

// characterNames lists the characters that go by each name.
var characterNames = map[string]string{
	"a no-break space":        "\u00a0",
	"a narrow no-break space": "\u202f",
	"an en space":             "\u2000\u2002",
	"an em space":             "\u2001\u2003",
	"a figure space":          "\u2007",
	"a thin space":            "\u2009",
	"an ideographic space":    "\u3000",
	"a zero-width space":      "\u200b",
	"a zero-width non-joiner": "\u200c",
	"a zero-width joiner":     "\u200d",
	"a direction mark":        "\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069",
	"a word joiner":           "\u2060",
	"a soft hyphen":           "\u00ad",
	"a byte-order mark":       "\ufeff",
	"a full-width colon":      "：",
	"a special colon":         "﹕꞉",
	"a full-width comma":      "，、",
	"a full-width bracket":    "［］｛｝",
	"a full-width #":          "＃",
	"a typographic dash":      "‐‑–—−－",
	"a curly quote":           "“”„‘’",
}

func isSpecialSpace(r rune) bool { return r != ' ' && unicode.Is(unicode.Zs, r) }

func isInvisible(r rune) bool { return unicode.Is(unicode.Cf, r) }

func isBlank(r rune) bool { return unicode.IsSpace(r) || isInvisible(r) }

// findLookalikes lists those outside quotes and comments that are where syntax would.
func findLookalikes(text string) []lookalike {
	var found []lookalike
	number, offset := 0, 0
	for line := range strings.Lines(text) {
		number++
		if strings.ContainsFunc(line, func(r rune) bool { return r > unicode.MaxASCII }) {
			found = append(found, lookalikesIn(line, number, offset)...)
		}
		offset += len(line)
	}
	return found
}

func lookalikesIn(line string, number, offset int) []lookalike {
	var found []lookalike
	chars := []rune(withoutText(line) + "\n")
	var previous rune // the last that is not blank, or zero
	column := 0
	for i := range line {
		char, next := chars[column], chars[column+1]
		column++
		if place := placeOf(previous, char, next); place != "" && len(found) < maxCounted {
			endsKey := punctuation[char] == ":" && !unicode.IsDigit(previous) && !isBlank(next)
			found = append(found, lookalike{char, position{number, column}, offset + i, place, endsKey})
		}
		if !isBlank(char) {
			previous = char
		}
	}
	return found
}

// placeOf says where a lookalike stands. It is empty for any other character, and
// for one that is likely to be a part of some text.
func placeOf(previous, char, next rune) string {
	meant := punctuation[char]
	switch {
	case meant == "-" && (previous != 0 || !isBlank(next)):
		return ""
	case meant == `"` || meant == "'":
		return "where YAML needs a straight one"
	case meant != "":
		return fmt.Sprintf("where YAML needs %q", meant)
	case !isSpecialSpace(char) && !isInvisible(char):
		return ""
	case previous == 0:
		return inIndentation
	case next == '#' && isSpecialSpace(char):
		return beforeComment
	case previous == ':':
		return "after the colon"
	case strings.ContainsRune("-,[]{}\"'", previous), strings.ContainsRune(":[]{}\"'\n", next), isInvisible(char):
		return "here"
	}
	return ""
}

// describe returns the name of the character, and what to do about it.
func (l lookalike) describe() (name, fix string) {
	for candidate, chars := range characterNames {
		if strings.ContainsRune(chars, l.char) {
			name = candidate
		}
	}
	switch {
	case isSpecialSpace(l.char):
		return cmp.Or(name, "a special space"), "type a plain space"
	case isInvisible(l.char):
		return cmp.Or(name, "an invisible character"), "remove it"
	case l.endsKey:
		return name, "type that and a space"
	}
	return name, "type that instead"
}

// meant returns what the writer meant to type.
func (l lookalike) meant() string {
	switch {
	case isSpecialSpace(l.char):
		return " "
	case l.endsKey:
		return ": "
	}
	return punctuation[l.char]
}

// reportLookalikes adds a problem for each, unless its line has one for the same character.
func reportLookalikes(to problemSet, lookalikes []lookalike) {
	type onLine struct {
		line int
		char rune
	}
	reported := map[onLine]bool{}
	for _, l := range lookalikes {
		key := onLine{l.at.line, l.char}
		if !reported[key] {
			name, fix := l.describe()
			to.add(l.at, "%s (%U) is %s; %s", name, l.char, l.place, fix)
		}
		reported[key] = true
	}
}

// explain returns what is wrong with a file that has problems. If it has fewer with its
// lookalikes replaced, they are the cause, and are reported in place of those problems.
func (d *decoder) explain(text string, lookalikes []lookalike) problemSet {
	// Punctuation is often meant, in a name or a header, so it is blamed only if blanks are not enough.
	var blanks []lookalike
	for _, l := range lookalikes {
		if isBlank(l.char) {
			blanks = append(blanks, l)
		}
	}
	best := d
	var causes []lookalike
	for _, suspects := range [][]lookalike{blanks, lookalikes} {
		if len(suspects) == len(causes) {
			continue
		}
		fixed, _ := decodeFile(withoutLookalikes(text, suspects), d.read)
		if fixed.fewerProblemsThan(best) {
			best = fixed
			causes = suspects
		}
	}
	if causes == nil {
		return d.problems
	}
	explained := problemSet{}
	reportLookalikes(explained, causes)
	return explained
}

// fewerProblemsThan compares two attempts at a file. Of two fatal problems, the later is the lesser.
func (d *decoder) fewerProblemsThan(other *decoder) bool {
	switch {
	case d.fatal != nil && other.fatal != nil:
		return d.fatal.Line > other.fatal.Line
	case d.fatal != nil || other.fatal != nil:
		return d.fatal == nil
	}
	return len(d.problems) < len(other.problems)
}

func withoutLookalikes(text string, lookalikes []lookalike) string {
	var fixed strings.Builder
	done := 0
	for _, l := range lookalikes {
		fixed.WriteString(text[done:l.offset])
		fixed.WriteString(l.meant())
		done = l.offset + utf8.RuneLen(l.char)
	}
	fixed.WriteString(text[done:])
	return fixed.String()
}

// warnAboutLookalikes points out those that can give a valid file another meaning than it
// seems to have: a field under another parent, or a comment as part of a value.
func (d *decoder) warnAboutLookalikes(lookalikes []lookalike) {
	var misleading []lookalike
	for _, l := range lookalikes {
		if l.place == inIndentation || l.place == beforeComment {
			misleading = append(misleading, l)
		}
	}
	reportLookalikes(d.warnings, misleading)
}
