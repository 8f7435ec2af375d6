// Package originlog writes a JSON line for each thing that is learned of a member.
package originlog

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
)

// backlog is how many lines may wait for the disk. Further ones are counted and
// dropped, so that a slow disk delays no verdict.
const backlog = 16384

// Log is an origin log. Its methods are safe for concurrent use, and never
// block. A nil Log writes nothing.
type Log struct {
	path    string
	file    *os.File
	lines   chan line
	reopens chan struct{}
	dropped atomic.Int64
}

// Open appends to the file at path, creating it if need be.
func Open(path string) (*Log, error) {
	file, err := open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot open the origin log: %w; give --origin-log a path that can be written", err)
	}
	return &Log{path: path, file: file, lines: make(chan line, backlog), reopens: make(chan struct{}, 1)}, nil
}

func open(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
}

// Reopen has the path opened again, as is needed after the file has been rotated.
func (l *Log) Reopen() {
	if l == nil {
		return
	}
	select {
	case l.reopens <- struct{}{}:
	default:
	}
}

func (l *Log) add(entry line) {
	select {
	case l.lines <- entry:
	default:
		l.dropped.Add(1)
	}
}

// Run writes lines until ctx ends, and then closes the file. Trouble goes to log.
func (l *Log) Run(ctx context.Context, log *slog.Logger) {
	if l == nil {
		return
	}
	defer func() { l.file.Close() }()
	out, failing := bufio.NewWriterSize(nil, 64<<10), false
	for ctx.Err() == nil || len(l.lines) > 0 {
		select {
		case <-ctx.Done():
			if len(l.lines) > 0 {
				_ = l.write(out, <-l.lines) // nobody is left to act on a failure
			}
			return
		case <-l.reopens:
			if file, err := open(l.path); err != nil {
				log.Error("cannot reopen the origin log; the old file stays in use", "error", err)
			} else {
				l.file.Close()
				l.file = file
			}
		case first := <-l.lines:
			err := l.write(out, first)
			if err != nil && !failing {
				log.Error("cannot write the origin log", "error", err)
			}
			failing = err != nil
		}
	}
}

// write writes a line and all that wait behind it.
func (l *Log) write(out *bufio.Writer, first line) error {
	out.Reset(l.file)
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(first) // out keeps an error for Flush
	for range len(l.lines) {
		_ = encoder.Encode(<-l.lines)
	}
	if n := l.dropped.Swap(0); n > 0 {
		_ = encoder.Encode(line{Time: first.Time, Event: "dropped", Lines: n})
	}
	return out.Flush()
}
