// Package originlog writes the file that --origin-log names: one JSON line for each
// probe, each failed try that a proxy reports, and each DNS answer.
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

// maxQueued is how many lines may wait for the disk. Further ones are counted and
// dropped, so that a slow disk delays no verdict.
const maxQueued = 16384

// Log is an origin log. The goroutine in Run owns the file. The other methods only
// send to it, so they are safe for concurrent use and never block. A nil Log writes nothing.
type Log struct {
	path    string
	file    *os.File
	lines   chan line
	reopens chan struct{}
	// dropped counts the lines that found the queue full since the last write.
	dropped atomic.Int64
}

// Open appends to the file at path, creating it if need be.
func Open(path string) (*Log, error) {
	file, err := openForAppend(path)
	if err != nil {
		return nil, fmt.Errorf("cannot open the origin log: %w; give --origin-log a path that can be written", err)
	}
	return &Log{path: path, file: file, lines: make(chan line, maxQueued), reopens: make(chan struct{}, 1)}, nil
}

func openForAppend(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
}

// Reopen asks Run to open the path again, as is needed after log rotation.
func (l *Log) Reopen() {
	if l == nil {
		return
	}
	select {
	case l.reopens <- struct{}{}:
	default:
	}
}

func (l *Log) enqueue(entry line) {
	select {
	case l.lines <- entry:
	default:
		l.dropped.Add(1)
	}
}

// Run writes lines until ctx ends, then writes those still queued and closes the file.
// It reports its own errors to log.
func (l *Log) Run(ctx context.Context, log *slog.Logger) {
	if l == nil {
		return
	}
	defer func() { l.file.Close() }() // whichever file is open by then
	out := bufio.NewWriterSize(nil, 64<<10)
	failing := false // so that a run of failures is reported once
	for ctx.Err() == nil || len(l.lines) > 0 {
		select {
		case <-ctx.Done():
			if len(l.lines) > 0 {
				_ = l.writeBatch(out, <-l.lines) // nobody is left to act on a failure
			}
			return
		case <-l.reopens:
			if err := l.reopenFile(); err != nil {
				log.Error("cannot reopen the origin log; the old file stays in use", "error", err)
			}
		case first := <-l.lines:
			err := l.writeBatch(out, first)
			if err != nil && !failing {
				log.Error("cannot write the origin log", "error", err)
			}
			failing = err != nil
		}
	}
}

// reopenFile opens the path again, and closes the old file only if that succeeds.
func (l *Log) reopenFile() error {
	file, err := openForAppend(l.path)
	if err != nil {
		return err
	}
	l.file.Close()
	l.file = file
	return nil
}

// writeBatch writes a line, all that are queued behind it, and a count of any that were dropped.
func (l *Log) writeBatch(out *bufio.Writer, first line) error {
	out.Reset(l.file)
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(first) // out keeps an error for Flush
	for range len(l.lines) {
		_ = encoder.Encode(<-l.lines)
	}
	dropped := l.dropped.Swap(0)
	if dropped > 0 {
		_ = encoder.Encode(line{Time: first.Time, Event: "dropped", Lines: dropped})
	}
	return out.Flush()
}
