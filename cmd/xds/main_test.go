package main

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var update = flag.Bool("update", false, "rewrite the golden files and the output in the manual")

// Tests run from the top of the tree, as the manual's examples do.
func TestMain(m *testing.M) {
	if err := os.Chdir("../.."); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

type outcome struct {
	status         int
	stdout, stderr string
}

func xds(t *testing.T, stdin string, args ...string) outcome {
	var stdout, stderr bytes.Buffer
	status := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func golden(t *testing.T, path, got string) {
	t.Helper()
	if *update {
		write(t, path, got)
	}
	if diff := cmp.Diff(read(t, path), got); diff != "" {
		t.Errorf("%s (-want +got; -update rewrites it):\n%s", path, diff)
	}
}

func glob(t *testing.T, patterns ...string) (paths []string) {
	t.Helper()
	for _, pattern := range patterns {
		found, _ := filepath.Glob(pattern)
		if len(found) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
		paths = append(paths, found...)
	}
	return paths
}

func TestFailuresHaveAStatusAndAReason(t *testing.T) {
	text := strings.Replace(read(t, "examples/simple.yaml"), "pool: caches", "pool: cache", 1)
	bad := write(t, filepath.Join(t.TempDir(), "bad.yaml"), text)
	for command, want := range map[string]outcome{
		"nonsense":                              {2, "", "unknown command"},
		"check":                                 {2, "", "give one pool file"},
		"serve":                                 {2, "", `"file" not set`},
		"where":                                 {2, "", "give at least one URL"},
		"where -H nocolon x":                    {2, "", "is not a header"},
		"render examples/simple.yaml --type x":  {2, "", "use one of clusters"},
		"bootstrap --xds nowhere":               {2, "", "not a host and port"},
		"purge --list www.example.com/a":        {2, "", "give either URLs"},
		"purge --list --cancel 1":               {2, "", "give either URLs"},
		"purge --all a --prefix a/b":            {2, "", "give either URLs"},
		"purge --api 127.0.0.1:0 a/wiki/*":      {1, "", "use --prefix a/wiki/"},
		"check missing.yaml":                    {1, "", "no such file"},
		"check " + bad:                          {1, "", `did you mean "caches"?`},
		"check --json " + bad:                   {1, `"ok":false`, ""},
		"where -f examples/simple.yaml other/x": {1, "", "no site claims"},
		"where --api 127.0.0.1:0 x":             {1, "", "start `xds serve`"},
	} {
		got := xds(t, "", strings.Fields(command)...)
		if got.status != want.status || !strings.Contains(got.stdout, want.stdout) ||
			!strings.Contains(got.stderr, want.stderr) {
			t.Errorf("xds %s: got %+v, want %+v", command, got, want)
		}
	}
}

func TestAFlagOverridesItsEnvironmentVariable(t *testing.T) {
	t.Setenv("XDS_API", "127.0.0.2:0")
	for want, args := range map[string][]string{
		"127.0.0.2:0": {"where", "x"}, "127.0.0.3:0": {"where", "x", "--api", "127.0.0.3:0"},
	} {
		if got := xds(t, "", args...).stderr; !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want a call to %s", args, got, want)
		}
	}
}

func TestWhereIgnoresByteOrderMarksAndBlankLines(t *testing.T) {
	where := []string{"where", "--json", "-f", "examples/simple.yaml"}
	want := xds(t, "", append(where, "www.example.com/a", "www.example.com/b")...)
	got := xds(t, "\ufeffwww.example.com/a \r\n\r\nwww.example.com/b", append(where, "-")...)
	if got != want || got.stdout == "" {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestShippedBootstrapIsCurrent(t *testing.T) {
	golden(t, "envoy/bootstrap.yaml", xds(t, "", "bootstrap", "--node", "envoy-1", "--max-connections", "50000").stdout)
}

// A changed cluster or listener makes every Envoy drop its connections on upgrade,
// so any change to the rendered resources must show in a golden file.
func TestRender(t *testing.T) {
	for _, path := range glob(t, "cmd/xds/testdata/*.yaml") {
		got := xds(t, "", "render", path)
		if got.status != 0 {
			t.Fatal(got.stderr)
		}
		golden(t, strings.TrimSuffix(path, ".yaml")+".json", got.stdout)
	}
}
