package renew

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func follow(t *testing.T, path string, report func(error)) *Value[string] {
	t.Helper()
	value, err := Load(func() (string, error) {
		data, err := os.ReadFile(path)
		return string(data), err
	}, report, path)
	must(t, err)
	return value
}

func TestTheLastGoodValueStaysAndEachOutageIsReportedOnce(t *testing.T) {
	path, reports := filepath.Join(t.TempDir(), "secret"), 0
	must(t, os.WriteFile(path, []byte("first"), 0o600))
	value := follow(t, path, func(error) { reports++ })
	for i, want := range []string{"second", "third"} {
		must(t, os.WriteFile(path, []byte(want), 0o600))
		renewed := value.Get()
		must(t, os.Remove(path))
		if renewed != want || value.Get() != want || value.Get() != want || reports != i+1 {
			t.Errorf("got %q and then %q, with %d reports; want %q", renewed, value.Get(), reports, want)
		}
	}
}

func TestAPipeIsReadOnce(t *testing.T) {
	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	fmt.Fprint(w, "secret")
	must(t, w.Close())
	if got := follow(t, fmt.Sprint("/dev/fd/", r.Fd()), nil).Get(); got != "secret" {
		t.Errorf("got %q", got)
	}
}
