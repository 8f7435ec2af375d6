package config

import (
	"context"
	"log/slog"
	"os"
)

// Reading is the content of the pool file, or the reason why there is none.
type Reading struct {
	Data []byte
	Err  error
}

// Watcher follows a pool file through every way of saving it.
type Watcher struct {
	path string
	log  *slog.Logger
}

// NewWatcher returns a Watcher of the file at path, which need not exist.
func NewWatcher(path string, log *slog.Logger) *Watcher {
	return &Watcher{path: path, log: log}
}

// Run sends a reading at once, and then each that differs from the last, until
// ctx ends. A file that is renamed into place is sent at once. One that is
// written in place or goes missing is sent when it has been unchanged for half a
// second, since a cut-off file can be valid. Run does not close out.
func (w *Watcher) Run(ctx context.Context, out chan<- Reading) {
	n := newNotifier(w.path, w.log)
	defer n.close()
	s := debouncer{file: diskFile(w.path), notifier: n}
	s.run(ctx, out)
}

// diskFile is a path in the file system.
type diskFile string

func (f diskFile) read() Reading {
	data, err := readRegular(string(f))
	return Reading{data, err}
}

func (f diskFile) stat() fileStat {
	info, err := os.Stat(string(f))
	if err != nil {
		return fileStat{}
	}
	return fileStat{exists: true, size: info.Size(), modified: info.ModTime().UnixNano()}
}
