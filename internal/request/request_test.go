package request

import (
	"fmt"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

func TestURLsAsClientsSendThem(t *testing.T) {
	for url, want := range map[string]string{
		"http://WWW.Example.com.:8080/A?b#c": "www.example.com 8080 /A?b",
		"www.example.com":                    "www.example.com 80 /",
		"HTTPS://user@[::1]?q":               "[::1] 443 /?q",
		"a//b/../%zz ü?next=http://x/":       "a 80 //b/../%zz%20%C3%BC?next=http://x/",
		"/path":                              "error",
		"ftp://a/":                           "error",
		"a:99999":                            "error",
	} {
		r, err := Request{}.At(url)
		got := fmt.Sprint(r.Host, " ", r.Port, " ", r.URI)
		if err != nil {
			got = "error"
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", url, got, want)
		}
	}
}

func reader(t *testing.T, file string) *Reader {
	t.Helper()
	cfg, _, err := config.Parse("f", []byte("version: 1\n"+file))
	if err != nil {
		t.Fatal(err)
	}
	return NewReader(topology.Assume().Of(cfg))
}
