package request

import (
	"fmt"
	"regexp"
	"strings"
)

// patternToken splits an RE2 pattern into tokens. Only single characters and
// escapes are respelt; the other kinds are listed so that they are passed over whole.
var patternToken = regexp.MustCompile(strings.Join([]string{
	`\\Q.*?(?:\\E|$)`, // quoted text
	`\\x\{\w+\}`,      // a character by its number
	`\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]`, // a class
	`\(\?[^:)>]*[:)>]`,                        // flags, or a group's name
	`\{\d+,?\d*\}`,                            // a count
	`%[[:xdigit:]]{2}[*+?{]?`,                 // an escape, with a repetition of its last digit
	`\\?.`,
}, "|"))

// InAnySpelling widens a route's condition on the path for a listener that normalises.
// Envoy leaves "%40" and "@", or "%c3" and "%C3", as they were sent, since some origins
// tell them apart. Most do not, so a route that names one spelling matches both.
func (c Condition) InAnySpelling() Condition {
	if c.Header != ":path" {
		return c
	}
	pattern := c.Value
	if c.Test == Begins {
		pattern = regexp.QuoteMeta(c.Value) + AnyText
	}
	inQuery := false
	widened := patternToken.ReplaceAllStringFunc(pattern, func(token string) string {
		switch token {
		case `\?`:
			inQuery = true
		case "|", ")":
			inQuery = false
		}
		b, isLiteral := literal(token)
		if !isLiteral || inQuery {
			return token
		}
		return spellings(b)
	})
	if widened == pattern {
		return c
	}
	return Condition{c.Header, Matches, widened}
}

// literal returns the byte that a token stands for, if it is an escape or punctuation.
func literal(token string) (byte, bool) {
	last := token[len(token)-1]
	switch len(token) {
	case 1:
		return last, strings.IndexByte("!\"&',:;<=>@`]}", last) >= 0
	case 2:
		return last, token[0] == '\\' && last != '%' && !unreserved(last)
	case 3:
		return leadingEscape(token)
	}
	return 0, false
}

// spellings returns a pattern for each way in which a normalised path can hold a byte.
func spellings(b byte) string {
	switch {
	case b == '/' || b == '\\':
		return "/"
	case unreserved(b):
		return regexp.QuoteMeta(string(rune(b)))
	case b <= ' ' || b >= 0x7f || b == '?' || b == '#':
		return fmt.Sprintf("(?i:%%%02X)", b)
	case b == '%':
		return "(?:%25)"
	}
	return fmt.Sprintf("(?i:%%%02X|%s)", b, regexp.QuoteMeta(string(rune(b))))
}
