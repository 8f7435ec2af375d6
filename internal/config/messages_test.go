package config

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var update = flag.Bool("update", false, "rewrite the messages in testdata")

// messageCase is a section of testdata/messages.txt: a title, a file and its messages.
type messageCase struct{ name, file, want string }

const messagesPath = "testdata/messages.txt"

func messageCases(t testing.TB) []messageCase {
	t.Helper()
	data, err := os.ReadFile(messagesPath)
	if err != nil {
		t.Fatal(err)
	}
	var cases []messageCase
	for _, section := range strings.Split(string(data), "#### ")[1:] {
		name, rest, _ := strings.Cut(section, "\n")
		file, want, _ := strings.Cut(rest, "----\n")
		cases = append(cases, messageCase{name, file, strings.TrimSpace(want)})
	}
	return cases
}

func TestMessages(t *testing.T) {
	var rewritten strings.Builder
	for _, c := range messageCases(t) {
		cfg, got, err := Parse("f", []byte(c.file))
		errors.As(err, &got)
		fmt.Fprintf(&rewritten, "#### %s\n%s----\n%s\n\n", c.name, c.file, got.Error())
		if valid := strings.HasPrefix(c.name, "warning:"); valid != (err == nil) || valid != (cfg != nil) {
			t.Errorf("%s: got config %v and error %v", c.name, cfg, err)
		}
		if diff := cmp.Diff(c.want, got.Error()); diff != "" && !*update {
			t.Errorf("%s (-want +got):\n%s", c.name, diff)
		}
	}
	if *update {
		if err := os.WriteFile(messagesPath, []byte(rewritten.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(clean))
	for _, c := range messageCases(f) {
		f.Add([]byte(c.file))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cfg, problems, err := Parse("f", data)
		if errors.As(err, &problems) == (cfg != nil) {
			t.Fatalf("got config %v and error %v", cfg, err)
		}
		for _, p := range problems {
			if p.Line < 1 || p.Column < 1 || strings.ContainsAny(p.Message, "\r\n") || !strings.Contains(p.Message, "; ") {
				t.Errorf("%q is not a placed line with a fix", p)
			}
		}
	})
}
