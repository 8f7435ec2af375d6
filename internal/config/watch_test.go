package config

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func shell(t *testing.T, dir, script string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
}

func receive[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(20 * time.Second):
		panic("nothing arrived in " + t.Name())
	}
}

const plainFile = "mkdir d; printf 0 >d/f"

// saves are the ways to put $N in d/f.
var saves = map[string]struct {
	setUp, save string
	// last is the change that ends the save, where events tell of it.
	last change
}{
	"rename":              {plainFile, "printf $N >d/t; mv d/t d/f", created},
	"rename from outside": {plainFile, "printf $N >t; mv t d/f", created},
	"in place":            {plainFile, "printf $N >d/f", written},
	"vim":                 {plainFile, "mv d/f d/f~; printf $N >d/f; rm d/f~", written},
	"delete and create":   {plainFile, "rm d/f; printf $N >d/f", written},
	"target in place":     {"mkdir d e; printf 0 >e/g; ln -s ../e/g d/f", "printf $N >e/g", written},
	"target renamed":      {`mkdir d e; printf 0 >e/g; ln -s "$PWD/e/g" d/f`, "printf $N >e/t; mv e/t e/g", created},
	"link swapped":        {"mkdir d; printf 0 >d/0; ln -s 0 d/f", "printf $N >d/$N; ln -s $N d/t; mv d/t d/f", relinked},
	"release link":        {"mkdir 0; printf 0 >0/f; ln -s 0 d", "mkdir $N; printf $N >$N/f; ln -s $N t; " + swap("t", "d"), relinked},
	"ConfigMap": {
		"mkdir -p d/..0; printf 0 >d/..0/f; ln -s ..0 d/..data; ln -s ..data/f d/f",
		"cd d; mkdir ..$N; printf $N >..$N/f; ln -s ..$N ..tmp; " + swap("..tmp", "..data") + "; rm -r ..$((N-1))", relinked,
	},
	"directory swapped":   {plainFile, "mkdir t; printf $N >t/f; mv d old$N; mv t d", unrelated},
	"directory recreated": {plainFile, "rm -r d; mkdir d; printf $N >d/f", unrelated},
	"hard link elsewhere": {plainFile + "; ln d/f g", "printf $N >g", unrelated},
}

// swap renames over a link to a directory, with GNU's mv or BSD's.
func swap(from, to string) string {
	return fmt.Sprintf("mv -T %s %s || mv -h %[1]s %[2]s", from, to)
}

func TestEveryWayOfSavingArrives(t *testing.T) {
	type watched struct {
		dir string
		out chan Reading
	}
	// All are watched at once, so that their half seconds overlap.
	all := map[string]watched{}
	for name, c := range saves {
		w := watched{t.TempDir(), make(chan Reading)}
		shell(t, w.dir, c.setUp)
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan struct{})
		go func() {
			NewWatcher(filepath.Join(w.dir, "d/f"), slog.New(slog.DiscardHandler)).Run(ctx, w.out)
			close(done)
		}()
		t.Cleanup(func() { cancel(); <-done })
		all[name] = w
	}
	for n := range 3 {
		for name, w := range all {
			if n > 0 {
				shell(t, w.dir, fmt.Sprintf("N=%d; %s", n, saves[name].save))
			}
		}
		for name, w := range all {
			reading := receive(t, w.out)
			// If the shell stalls for half a second within a save, the watcher rightly reports a missing or empty file.
			inSteps := saves[name].last == written || saves[name].last == unrelated
			for inSteps && len(reading.Data) == 0 {
				reading = receive(t, w.out)
			}
			checkEqual(t, fmt.Sprint(name, n), name+describe(reading))
		}
	}
}

// The kind of change decides between at once and half a second, so this shows
// that a rename is prompt without timing it.
func TestEventsTellTheWayOfSaving(t *testing.T) {
	for name, c := range saves {
		if c.last == unrelated {
			continue
		}
		t.Run(name, func(t *testing.T) {
			dir, marks := t.TempDir(), t.TempDir()
			shell(t, dir, c.setUp)
			n := newNotifier(filepath.Join(dir, "d/f"), slog.New(slog.DiscardHandler))
			defer n.close()
			n.refresh()
			if err := n.watcher.Add(marks); err != nil {
				t.Fatal(err)
			}
			for round := range 2 {
				mark := filepath.Join(marks, fmt.Sprint(round))
				shell(t, dir, fmt.Sprintf("N=%d; %s; mkdir '%s'", round+1, c.save, mark))
				last := unrelated
				for e := receive(t, n.events); e.Name != mark; e = receive(t, n.events) {
					if change := n.classify(e); change != unrelated {
						last = change
					}
				}
				checkEqual(t, c.last, last)
			}
		})
	}
}

func TestRead(t *testing.T) {
	dir := t.TempDir()
	shell(t, dir, "printf abc >file; mkdir dir; mkfifo fifo; ln -s loop loop; : >large")
	if err := os.Truncate(filepath.Join(dir, "large"), MaxFileSize+1); err != nil {
		t.Fatal(err)
	}
	data, err := Read(filepath.Join(dir, "file"))
	checkEqual(t, []any{"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad", nil}, []any{Hash(data), err})
	for name, want := range map[string]string{
		"dir": "this is a directory", "fifo": "this is a pipe or device", "large": "the file is larger than 16 MiB",
		"missing": "no such file", "loop": "too many levels",
	} {
		path := filepath.Join(dir, name)
		_, err := Read(path)
		if err == nil || !strings.HasPrefix(err.Error(), path+": "+want) || errors.Is(err, fs.ErrNotExist) != (name == "missing") {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

func TestOnlyReadTakesAnInheritedPipe(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	path := fmt.Sprint("/dev/fd/", r.Fd())
	checkEqual(t, absent, describe(diskFile(path).read()))
	fmt.Fprint(w, "abc")
	w.Close()
	data, err := Read(path)
	checkEqual(t, "abc", describe(Reading{data, err}))
}
