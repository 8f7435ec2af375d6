package dns

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

func noEnv(string) string { return "" }

func TestResolvConf(t *testing.T) {
	for text, change := range map[string]func(*Settings){
		"": func(*Settings) {},
		"nameserver ns.test\nnameserver 127.0.0.2#x\r\n;nameserver 127.0.0.3\nnameserver\t::1": func(s *Settings) {
			s.Servers = []string{"127.0.0.2:53", "[::1]:53"}
		},
		"domain a.test\nsearch B.test. . c.test # d.test": func(s *Settings) { s.Search = []string{"b.test.", "c.test."} },
		"search b.test\ndomain a.test c.test":             func(s *Settings) { s.Search = []string{"a.test."} },
		"search .":                                        func(s *Settings) { s.Search = nil },
		"options ndots:x timeout: edns0 trust-ad":         func(*Settings) {},
		"options ndots:99 timeout:99\noptions attempts:9": func(s *Settings) { s.Ndots, s.Timeout, s.Attempts = 15, 30*time.Second, 5 },
		"options ndots:0 timeout:0 attempts:-1":           func(s *Settings) { s.Ndots, s.Timeout, s.Attempts = 0, time.Second, 1 },
		"options rotate use-vc single-request":            func(s *Settings) { s.Rotate, s.UseTCP, s.SingleRequest = true, true, true },
		"options no-aaaa no-tld-query no-reload":          func(s *Settings) { s.NoAAAA, s.NoTLDQuery, s.NoReload = true, true, true },
	} {
		want := Settings{
			Servers: []string{"127.0.0.1:53", "[::1]:53"}, Search: []string{"corp.test."},
			Ndots: 1, Timeout: 5 * time.Second, Attempts: 2,
		}
		change(&want)
		if diff := cmp.Diff(want, parseResolvConf(text, "host.corp.test", noEnv)); diff != "" {
			t.Errorf("%q (-want +got):\n%s", text, diff)
		}
	}

	env := map[string]string{"LOCALDOMAIN": "env.test", "RES_OPTIONS": "ndots:3"}
	s := parseResolvConf("search a.test\noptions ndots:5", "host", func(name string) string { return env[name] })
	if s.Ndots != 3 || !slices.Equal(s.Search, []string{"env.test."}) {
		t.Errorf("the environment does not win: %+v", s)
	}
}

func TestCandidates(t *testing.T) {
	tooLong := strings.Repeat(strings.Repeat("x", 62)+".", 4)
	for _, c := range []struct{ conf, name, want string }{
		{"search s t", "a", "a.s. a.t. a."},
		{"search s s", "a.b", "a.b. a.b.s."},
		{"search s\noptions ndots:5", "a.b", "a.b.s. a.b."},
		{"search s\noptions ndots:5", "a.b.", "a.b."},
		{"search s\noptions ndots:0", "a", "a. a.s."},
		{"search s\noptions no-tld-query", "a", "a.s."},
		{"options no-tld-query", "a", "a."},
		{"search " + tooLong + " b..d s", "abc", "abc.s. abc."},
	} {
		if got := strings.Join(parseResolvConf(c.conf, "", noEnv).candidates(c.name), " "); got != c.want {
			t.Errorf("%s under %q: got %q, want %q", c.name, c.conf, got, c.want)
		}
	}
}

func TestEditsApplyUnlessTheFileCannotBeRead(t *testing.T) {
	t.Setenv("RES_OPTIONS", "")
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "resolv.conf")
		settings := System(path, path+".absent")
		write := func(text string) error { return os.WriteFile(path, []byte(text), 0o600) }
		check := func(what string, err error, ndots int) {
			if err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			if got := settings().Ndots; got != ndots {
				t.Errorf("%s: ndots is %d, want %d", what, got, ndots)
			}
		}
		check("written", write("options ndots:2"), 2)
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		check("unreadable", os.Mkdir(path, 0o700), 2)
		check("missing", os.Remove(path), 1)
		check("written again", write("options ndots:3 no-reload"), 3)
		check("under no-reload", write("options ndots:4"), 3)
	})
}
