package config

import (
	"strings"
	"testing"
)

// messagesOf returns a file's problems, or else its warnings.
func messagesOf(file string) string {
	_, warnings, err := Parse("f", []byte(file))
	if err != nil {
		return err.Error()
	}
	return warnings.Error()
}

const plain = `version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  caches:
    members:
      - 127.0.0.11:80
sites:
  www:
    hosts: [www.example.com, example.com]
    pool: caches
`

func plainWith(old, replacement string) string { return strings.Replace(plain, old, replacement, 1) }

func settingHeader(value string) string {
	return plain + "    headers:\n      set:\n        a: " + value + "\n"
}

func TestCodePageInCommentsIsAccepted(t *testing.T) {
	for name, file := range map[string]string{
		"Windows-1252":      "# caf\xe9 \x85 \x93a\x94\xa0\n" + plainWith("caches:", "caches: # Z\xfcrich"),
		"Shift JIS":         plain + "# \x95\x5c\x8e\xa6",
		"in a list":         plainWith("com, ", "com, # l'\xe9t\xe9\n      "),
		"beside some UTF-8": "# é\n" + plain + "#\xe9\r\n",
	} {
		t.Run(name, func(t *testing.T) { checkEqual(t, mustParse(t, plain), mustParse(t, file)) })
	}
	cfg := mustParse(t, settingHeader(">- # \xe9\n          b # c"))
	checkEqual(t, "b # c", cfg.Sites["www"].Headers[0].Set["a"])
}

func TestCodePageElsewhereIsRefused(t *testing.T) {
	const refusal = ": byte 0xE9 is not UTF-8; save the file as UTF-8"
	for file, want := range map[string]string{
		settingHeader("caf\xe9"):                     "f:14:15" + refusal,
		settingHeader("b#\xe9"):                      "f:14:14" + refusal,
		settingHeader("\"b # \xe9\""):                "f:14:17" + refusal,
		settingHeader("'b\n          # \xe9'"):       "f:15:13" + refusal,
		settingHeader(">- # \xfc\n          # \xe9"): "f:15:13" + refusal,
		"# \xfc\n" + plainWith("edge", "\xe9dge"):    "f:4:3" + refusal,
		"# \xe9\n" + settingHeader("\xc3\xa9"):       "f:1:3" + refusal,
		plainWith("version: 1", "version: 2 # caf\xe9"): `f:1:10: version "2" is newer than this xds reads; ` +
			`upgrade xds, or write version 1`,
		"# \xe9\n" + plainWith("  edge", "\tedge"): "f:4:1: a tab indents this line; indent with spaces",
		"# \xe9\n" + plainWith("version: ", "version:\xa0"): "f:2:9: byte 0xA0 is not UTF-8, and in most code pages is a " +
			"no-break space; type a plain space, or save the file as UTF-8",
	} {
		checkEqual(t, want, messagesOf(file))
	}
}

func TestLookalikesAreNamed(t *testing.T) {
	const retype = "; type a plain space"
	for file, want := range map[string]string{
		plainWith("pool: ", "pool:\u00a0"):             "f:11:10: a no-break space (U+00A0) is after the colon" + retype,
		plainWith("edge: ", "edge:\u202f"):             "f:3:8: a narrow no-break space (U+202F) is after the colon" + retype,
		plainWith("caches:", "caches:\u200a"):          "f:5:10: a special space (U+200A) is after the colon" + retype,
		plainWith("  edge", "\u00a0\u00a0edge"):        "f:3:1: a no-break space (U+00A0) is in the indentation" + retype,
		plainWith("    pool", "   \u3000pool"):         "f:11:4: an ideographic space (U+3000) is in the indentation" + retype,
		plainWith("- ", "-\u2003"):                     "f:7:8: an em space (U+2003) is here" + retype,
		plainWith(":80\n", ":80\u00a0# a\u00a0: b\n"):  "f:7:22: a no-break space (U+00A0) is before a #" + retype,
		plainWith("pools:", "pools:\u200b"):            "f:4:7: a zero-width space (U+200B) is after the colon; remove it",
		plainWith("sites", "si\u00adtes"):              "f:8:3: a soft hyphen (U+00AD) is here; remove it",
		plainWith("pool: ", "pool："):                   `f:11:9: a full-width colon (U+FF1A) is where YAML needs ":"; type that and a space`,
		plainWith("1:8080", "1：8080"):                  `f:3:18: a full-width colon (U+FF1A) is where YAML needs ":"; type that instead`,
		plainWith(", ", "，"):                           `f:10:28: a full-width comma (U+FF0C) is where YAML needs ","; type that instead`,
		plainWith("- ", "– "):                          `f:7:7: a typographic dash (U+2013) is where YAML needs "-"; type that instead`,
		plainWith("pool: caches", "pool: ‘caches‘"):    `f:11:11: a curly quote (U+2018) is where YAML needs a straight one; type that instead`,
		settingHeader("b\u00a0# valid, and not meant"): "f:14:13: a no-break space (U+00A0) is before a #" + retype,
	} {
		checkEqual(t, want, messagesOf(file))
	}
}

func TestLookalikesInTextAreNotBlamed(t *testing.T) {
	file := settingHeader("東京：“a”\u00a0b，c # d:\u00a0e")
	checkEqual(t, "東京：“a”\u00a0b，c", mustParse(t, file).Sites["www"].Headers[0].Set["a"])
	checkEqual(t, `f:11:11: pool "cache" does not exist; did you mean "caches"?`,
		messagesOf(strings.Replace(file, "pool: caches", "pool: cache", 1)))
	checkEqual(t, "f:11:10: a no-break space (U+00A0) is after the colon; type a plain space",
		messagesOf(strings.Replace(file, "pool: ", "pool:\u00a0", 1)))
}
