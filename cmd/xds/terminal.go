package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
)

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// progress shows how far a long job has come, on a terminal only.
type progress struct {
	w           io.Writer // nil elsewhere
	unit        string
	done, total int
	shown       time.Time
}

// newProgress takes a total of 0 if that is not known.
func newProgress(w io.Writer, unit string, total int) *progress {
	if !isTerminal(w) {
		w = nil
	}
	return &progress{w: w, unit: unit, total: total}
}

func (p *progress) add(n int) {
	const width = 30
	if p.done += n; p.w == nil || time.Since(p.shown) < 100*time.Millisecond {
		return
	}
	p.shown = time.Now()
	if p.total == 0 {
		fmt.Fprintf(p.w, "\r%d %s", p.done, p.unit)
		return
	}
	done := min(p.done, p.total)
	fmt.Fprintf(p.w, "\r[%-*s] %3d%%", width, strings.Repeat("#", width*done/p.total), 100*done/p.total)
}

func (p *progress) finish() {
	if !p.shown.IsZero() {
		fmt.Fprint(p.w, "\r\x1b[K")
	}
}
