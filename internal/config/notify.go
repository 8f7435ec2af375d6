package config

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fsnotify/fsnotify"
)

// change is what an event means for the pool file.
type change int

const (
	unrelated change = iota
	// written: the file was changed in place.
	written
	// removed: the file, or something on the way to it, was removed or moved away.
	removed
	// created: a file took the name, by rename or by creation.
	created
	// relinked: a symbolic link on the way to the file was replaced.
	relinked
)

// notifier watches the directory of a file and of each symbolic link on the
// way to it. Without fsnotify its channels are nil. The goroutine of Watcher.Run owns it.
type notifier struct {
	path string
	log  *slog.Logger

	watcher *fsnotify.Watcher
	events  <-chan fsnotify.Event
	errors  <-chan error

	// chain holds the links, then the file.
	chain []string
	dirs  map[string]os.FileInfo
	// lastFailure is the error logged last, which is not repeated.
	lastFailure string
}

func newNotifier(path string, log *slog.Logger) *notifier {
	n := &notifier{path: path, log: log}
	w, err := fsnotify.NewWatcher()
	if err != nil {
		n.logFailure(err)
		return n
	}
	n.watcher = w
	n.events = w.Events
	n.errors = w.Errors
	return n
}

func (n *notifier) close() {
	if n.watcher != nil {
		n.watcher.Close()
	}
}

func (n *notifier) logFailure(err error) {
	if err.Error() != n.lastFailure {
		n.lastFailure = err.Error()
		n.log.Warn("file events are failing; edits are found by polling, within two seconds",
			"file", n.path, "error", err)
	}
}

// refresh moves the watches to the directories that now lead to the file.
func (n *notifier) refresh() {
	if n.watcher == nil {
		return
	}
	n.chain = linkChain(n.path)
	dirs := map[string]os.FileInfo{}
	for _, name := range n.chain {
		if info, err := os.Stat(filepath.Dir(name)); err == nil {
			dirs[filepath.Dir(name)] = info
		}
	}
	for dir, old := range n.dirs {
		if !os.SameFile(old, dirs[dir]) {
			// The watch of a deleted directory has ended by itself.
			_ = n.watcher.Remove(dir)
		}
	}
	for dir := range dirs {
		if err := n.watcher.Add(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			n.logFailure(err)
		}
	}
	n.dirs = dirs
}

func (n *notifier) classify(e fsnotify.Event) change {
	name := filepath.Clean(e.Name)
	onChain := slices.Contains(n.chain, name)
	switch {
	case e.Has(fsnotify.Remove|fsnotify.Rename) && (onChain || n.dirs[name] != nil):
		n.refresh()
		return removed
	case e.Has(fsnotify.Create) && onChain:
		n.refresh()
		switch slices.Index(n.chain, name) {
		case len(n.chain) - 1:
			return created
		case -1:
			// A directory has appeared, and what was written in it raised no event.
			return written
		}
		return relinked
	case e.Has(fsnotify.Write) && onChain:
		return written
	}
	return unrelated
}

// linkChain resolves a path. It returns each symbolic link that it meets, and
// then the file or the first name that is missing.
func linkChain(path string) []string {
	const maxLinks = 40
	const separator = string(filepath.Separator)
	if wd, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		// Join would drop "link/..", which is not the same as ".".
		path = wd + separator + path
	}
	var chain []string
	at := separator
	rest := strings.Split(path, separator)
	for len(rest) > 0 && len(chain) < maxLinks {
		at = filepath.Join(at, rest[0])
		rest = rest[1:]
		target, err := os.Readlink(at)
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		if err != nil {
			continue
		}
		chain = append(chain, at)
		at = filepath.Dir(at)
		rest = append(strings.Split(target, separator), rest...)
		if filepath.IsAbs(target) {
			at = separator
		}
	}
	return append(chain, at)
}
