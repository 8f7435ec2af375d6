package config

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// decodeText turns a file's bytes into UTF-8 with LF line ends and no
// byte-order mark.
func decodeText(data []byte) (string, *Problem) {
	if len(data) > MaxFileSize {
		return "", fileStart.problem(tooLarge)
	}
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00")) {
		return "", fileStart.problem("the file is UTF-32 or not text; save it as UTF-8")
	}
	text := string(data)
	if order := utf16Order(data); order != nil {
		var ok bool
		text, ok = fromUTF16(data, order)
		if !ok {
			return "", endOf(text).problem("the file is UTF-16 with a broken character; save it again, as UTF-8")
		}
	}
	text = strings.TrimLeft(text, "\ufeff")
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark of DOS tools
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	if !utf8.ValidString(text) {
		var p *Problem
		text, p = fromCodePage(text)
		if p != nil {
			return "", p
		}
	}
	if i := strings.IndexFunc(text, isForbidden); i >= 0 {
		r, _ := utf8.DecodeRuneInString(text[i:])
		return "", endOf(text[:i]).problem("the file holds the control character %U; remove it", r)
	}
	return text, nil
}

// isForbidden reports whether YAML refuses a character, or may take it for a line break.
func isForbidden(r rune) bool {
	return unicode.IsControl(r) && r != '\n' && r != '\t' || strings.ContainsRune("\u2028\u2029\ufffe\uffff", r)
}

// utf16Order returns nil unless data is UTF-16. Without a mark, the zero byte
// of the first character tells, since YAML and JSON begin in ASCII.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 returns the text up to the first broken character, and whether that is all.
func fromUTF16(data []byte, order binary.ByteOrder) (string, bool) {
	var text strings.Builder
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(data[2:])))
			if r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		text.WriteRune(r)
	}
	return text.String(), len(data) == 0
}

// endOf returns the position that follows text.
func endOf(text string) position {
	last := text[strings.LastIndexByte(text, '\n')+1:]
	return position{strings.Count(text, "\n") + 1, utf8.RuneCountInString(last) + 1}
}

var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\.`)

// jsonAsYAML rewrites what is valid in JSON but not in YAML: tabs outside the
// outermost braces, and the escapes for slashes and surrogate pairs.
func jsonAsYAML(text string) string {
	if !json.Valid([]byte(text)) {
		return text
	}
	return jsonEscape.ReplaceAllStringFunc(strings.ReplaceAll(text, "\t", " "), func(escape string) string {
		var s string
		switch {
		case escape == `\/`:
			return "/"
		case len(escape) > 2 && json.Unmarshal([]byte(`"`+escape+`"`), &s) == nil:
			r, _ := utf8.DecodeRuneInString(s)
			return fmt.Sprintf(`\U%08X`, r)
		}
		return escape
	})
}
