// Package re2 tells how large a program Envoy's RE2 compiles a pattern to. That size decides
// whether a proxy takes the pattern, and what each update of its routes costs it.
package re2

import (
	"math"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// DefaultLimit is the most instructions that Envoy allows a pattern, unless it is told otherwise.
	DefaultLimit = 100
	// LimitKey is the runtime setting that tells it otherwise.
	LimitKey = "re2.max_program_size.error_level"
)

const (
	// overhead is the instructions that every program has, to fail, to match, and to find a start.
	overhead = 5
	// beyondASCII is the instructions of a class that takes all longer UTF-8 sequences.
	beyondASCII = 7
)

// anyByte replaces RE2's \C, which Go lacks, by a class that also takes one instruction.
var anyByte = strings.NewReplacer(`\\`, `\\`, `\C`, `[\x00-\x7f]`)

// Size returns an estimate, which errs on the high side, of a pattern's instructions on any supported
// Envoy. It returns math.MaxInt32 for a pattern that it cannot parse. Classes must list only ASCII
// characters, as those of a pool file do, but may be negated.
func Size(pattern string) int {
	tree, err := syntax.Parse(anyByte.Replace(pattern), syntax.Perl)
	if err != nil {
		return math.MaxInt32
	}
	return overhead + size(tree)
}

// size counts an instruction for each range of bytes, and for each jump that a choice may need.
func size(re *syntax.Regexp) int {
	inner := 0
	for _, sub := range re.Sub {
		inner += size(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return literalSize(re)
	case syntax.OpCharClass:
		return classSize(re.Rune)
	case syntax.OpAnyChar:
		return 1 + beyondASCII
	case syntax.OpAnyCharNotNL:
		return 2 + beyondASCII
	case syntax.OpConcat:
		return inner
	case syntax.OpAlternate, syntax.OpQuest:
		return inner + 1
	case syntax.OpCapture, syntax.OpStar, syntax.OpPlus:
		return inner + 2
	case syntax.OpRepeat:
		if re.Max < 0 {
			return max(re.Min, 1)*inner + 2
		}
		return max(re.Max*inner+re.Max-re.Min, 1)
	}
	return 1
}

func literalSize(re *syntax.Regexp) int {
	total := 0
	for _, r := range re.Rune {
		total += utf8.RuneLen(r)
		if re.Flags&syntax.FoldCase == 0 {
			continue
		}
		// One instruction takes both cases of an ASCII letter, but "k" is also the Kelvin sign.
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			if other >= utf8.RuneSelf {
				total += utf8.RuneLen(other)
			}
		}
	}
	return total
}

// classSize takes the first and last character of each range.
func classSize(ranges []rune) int {
	// A range that ends among the longer sequences must spell out each of their lengths.
	const partOfUnicode = 16
	total := 0
	for i := 0; i < len(ranges); i += 2 {
		first, last := ranges[i], ranges[i+1]
		switch {
		case last < utf8.RuneSelf:
			total++
		case first == last:
			total += utf8.RuneLen(first)
		case first <= utf8.RuneSelf && last == unicode.MaxRune:
			total += 1 + beyondASCII
		default:
			total += partOfUnicode
		}
	}
	return max(total, 1)
}
