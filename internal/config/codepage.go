package config

import (
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"
)

// unknownByte stands for each byte beyond ASCII in a file whose code page is unknown.
// It is a private-use character, which has no meaning to YAML.
const unknownByte = '\U0010FFFD'

// fromCodePage accepts text that is not UTF-8 if all but its comments is ASCII,
// since it then means the same in every code page.
func fromCodePage(raw string) (string, *Problem) {
	var masked strings.Builder
	for _, b := range []byte(raw) {
		if b < utf8.RuneSelf {
			masked.WriteByte(b)
		} else {
			masked.WriteRune(unknownByte)
		}
	}
	text := masked.String()

	// Only the parser knows for sure which # begins a comment.
	var from position
	var found bool
	if root, p := loadYAML(text); p == nil {
		from, found = firstUnknownValue(root)
	} else {
		from, found = firstUnknownLine(text)
	}
	if found {
		return "", notUTF8(raw, from)
	}
	return text, nil
}

// firstUnknownValue returns the start of the first key or value that holds an unknownByte.
func firstUnknownValue(n *yaml.Node) (position, bool) {
	if strings.ContainsRune(n.Value, unknownByte) {
		if n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0 {
			return position{n.Line + 1, 1}, true // its own line can end in a comment
		}
		return positionOf(n), true
	}
	for _, child := range n.Content {
		if at, found := firstUnknownValue(child); found {
			return at, true
		}
	}
	return position{}, false
}

// firstUnknownLine stands in for firstUnknownValue where the text is not valid YAML.
func firstUnknownLine(text string) (position, bool) {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.ContainsRune(line, unknownByte) && strings.ContainsRune(withoutText(line), unknownByte) {
			return position{number, 1}, true
		}
	}
	return position{}, false
}

// notUTF8 reports the first byte that is not UTF-8 from a position on, or else the last one before it.
func notUTF8(raw string, from position) *Problem {
	offset := 0
	for range from.line - 1 {
		offset += strings.IndexByte(raw[offset:], '\n') + 1
	}
	offset += from.column - 1

	bad := 0
	for i, r := range raw {
		if r != utf8.RuneError || strings.HasPrefix(raw[i:], "\ufffd") {
			continue
		}
		bad = i
		if i >= offset {
			break
		}
	}
	at := endOf(raw[:bad])
	if raw[bad] == 0xA0 {
		return at.problem("byte 0xA0 is not UTF-8, and in most code pages is a no-break space; " +
			"type a plain space, or save the file as UTF-8")
	}
	return at.problem("byte 0x%02X is not UTF-8; save the file as UTF-8", raw[bad])
}
