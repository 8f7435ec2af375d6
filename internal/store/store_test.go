package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.etcd.io/bbolt"
)

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func apply(t *testing.T, s *Store, changes ...Change) {
	t.Helper()
	if err := s.Apply(changes...); err != nil {
		t.Fatal(err)
	}
}

func TestChangesLastAndAreAllOrNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "not", "there")
	s := open(t, dir)
	apply(t, s, Change{"b", "kept", []byte("1")}, Change{"b", "gone", []byte("2")},
		Change{"other", "kept", []byte("3")})
	apply(t, s, Change{"b", "gone", nil})
	if s.Apply(Change{"b", "half", []byte("4")}, Change{"b", "", []byte("5")}) == nil {
		t.Error("an empty key was stored")
	}
	s.Close()

	got, err := open(t, dir).List("b")
	if diff := cmp.Diff(map[string][]byte{"kept": []byte("1")}, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestOpenRefuses(t *testing.T) {
	dir := t.TempDir()
	refused := func(want string) {
		t.Helper()
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	s := open(t, dir)
	refused("another xds")
	if err := writeFormat(s.db, 99); err != nil {
		t.Fatal(err)
	}
	s.Close()
	refused("run the newer xds")
}

func TestDefaultDir(t *testing.T) {
	t.Setenv("STATE_DIRECTORY", "")
	t.Setenv("XDG_STATE_HOME", "/state")
	a, _ := DefaultDir("/a/pools.yaml", "")
	b, _ := DefaultDir("/b/pools.yaml", "")
	if a == b || !strings.HasPrefix(a, "/state/ringkeeper/pools-") {
		t.Errorf("two files got %s and %s", a, b)
	}
	t.Setenv("STATE_DIRECTORY", "/var/lib/one:/var/lib/two")
	if got, _ := DefaultDir("/a/pools.yaml", ""); got != "/var/lib/one" {
		t.Errorf("under systemd got %s", got)
	}
}

func TestTheFirstReplicaInheritsTheDefaultDirOnceItIsFree(t *testing.T) {
	t.Setenv("STATE_DIRECTORY", "")
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	as := func(replica string) *Store {
		dir, err := DefaultDir("/a/pools.yaml", replica)
		if err != nil {
			t.Fatal(err)
		}
		return open(t, dir)
	}
	inherits := func(replica string, want bool) {
		t.Helper()
		if value, err := as(replica).Get("b", "k"); err != nil || (value != nil) != want {
			t.Errorf("%s has %q, %v", replica, value, err)
		}
	}
	single := as("")
	apply(t, single, Change{"b", "k", []byte("1")})
	inherits("early", false)
	single.Close()
	inherits("a", true)
	inherits("b", false)
}

func TestDamageIsSetAsideAndReported(t *testing.T) {
	for name, c := range map[string]struct {
		damage func([]byte) []byte
		kept   bool
	}{
		"a changed value": {
			func(data []byte) []byte { return bytes.ReplaceAll(data, []byte("frail"), []byte("FRAIL")) }, true,
		},
		"emptied":     {func([]byte) []byte { return nil }, false},
		"cut short":   {func(data []byte) []byte { return data[:2*os.Getpagesize()+100] }, false},
		"one page":    {func(data []byte) []byte { return data[:os.Getpagesize()] }, false},
		"a few bytes": {func(data []byte) []byte { return data[:100] }, false},
		"overwritten": {func(data []byte) []byte { return bytes.Repeat([]byte("x"), len(data)) }, false},
		"pages zeroed": {func(data []byte) []byte {
			clear(data[2*os.Getpagesize():])
			return data
		}, false},
	} {
		dir := t.TempDir()
		s := open(t, dir)
		apply(t, s, Change{"b", "a", []byte("frail")}, Change{"b", "b", []byte("sound")})
		s.Close()
		data, _ := os.ReadFile(s.path)
		data = c.damage(data)
		if err := os.WriteFile(s.path, data, 0o600); err != nil {
			t.Fatal(err)
		}

		s = open(t, dir)
		rows, err := s.List("b")
		if err != nil || rows["a"] != nil || (rows["b"] != nil) != c.kept || !strings.Contains(s.Problem(), "damaged") {
			t.Fatalf("%s: got %q and %v, with the trouble %q", name, rows, err, s.Problem())
		}
		if aside, _ := os.ReadFile(s.damaged[0]); !bytes.Equal(aside, data) {
			t.Errorf("%s: the damaged file was changed", name)
		}
		if err := os.Remove(s.damaged[0]); err != nil {
			t.Fatal(err)
		}
		if info, _ := os.Stat(dir); s.Problem() != "" || info.Mode().Perm() != 0o700 {
			t.Errorf("%s: the trouble is still %q, or the mode %v", name, s.Problem(), info.Mode())
		}
	}
}

func TestAFailureOfTheSystemIsNotDamage(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	apply(t, s, Change{"b", "k", []byte("1")})
	s.Close()
	defer func() { openBolt = bbolt.Open }()
	// These are bare, as bbolt returns them from flock, mmap and madvise.
	for _, failure := range []error{syscall.ENOLCK, syscall.ENOMEM, syscall.ENODEV, syscall.EIO, errors.New("madvise: no")} {
		openBolt = func(string, os.FileMode, *bbolt.Options) (*bbolt.DB, error) { return nil, failure }
		if _, err := Open(dir); !errors.Is(err, failure) || strings.Contains(err.Error(), "damaged") {
			t.Errorf("%v gave %v", failure, err)
		}
	}
	openBolt = bbolt.Open
	s = open(t, dir)
	if value, _ := s.Get("b", "k"); string(value) != "1" || s.Problem() != "" {
		t.Errorf("the value is %q, and the problem %q", value, s.Problem())
	}
}

// inspect returns the format of a closed file, and how many rows it has.
func inspect(t *testing.T, path string) (format string, rows int) {
	t.Helper()
	db, err := openFile(path)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	intact, err := verify(db)
	if err != nil {
		t.Fatal(err)
	}
	_ = db.View(func(tx *bbolt.Tx) error { // verify has read it
		format = string(tx.Bucket([]byte(metaBucket)).Get([]byte(formatKey)))
		return nil
	})
	return format, len(intact)
}

func TestFormat1IsCopiedAndThenMigrated(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	apply(t, s, Change{"b", "old", []byte("1")})
	backup := s.path + ".format-1"
	if err := errors.Join(writeFormat(s.db, 1), s.Close(), os.Mkdir(backup, 0o700)); err != nil {
		t.Fatal(err)
	}

	// While the copy cannot be made, the state is read, and not written.
	s = open(t, dir)
	added := Change{"b", "new", []byte("2")}
	if value, _ := s.Get("b", "old"); string(value) != "1" || s.Problem() == "" || s.Apply(added) == nil {
		t.Errorf("the value is %q, and the problem %q", value, s.Problem())
	}
	if err := os.Remove(backup); err != nil {
		t.Fatal(err)
	}
	apply(t, s, added)
	s.Close()
	open(t, dir).Close() // a restart leaves the copy alone
	if format, rows := inspect(t, s.path); format != "2" || rows != 2 {
		t.Errorf("the file has format %s and %d rows", format, rows)
	}
	if format, rows := inspect(t, backup); format != "1" || rows != 1 {
		t.Errorf("the copy has format %s and %d rows", format, rows)
	}
}
