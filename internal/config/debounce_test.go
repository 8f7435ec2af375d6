package config

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fsnotify/fsnotify"
)

// fakeFile has a fileStat that shows only size, as under a coarse clock.
type fakeFile struct {
	mu      sync.Mutex
	content string
}

const absent = "(absent)"

func (f *fakeFile) read() Reading {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.content == absent {
		return Reading{Err: fs.ErrNotExist}
	}
	return Reading{Data: []byte(f.content)}
}

func (f *fakeFile) stat() fileStat {
	r := f.read()
	return fileStat{exists: r.Err == nil, size: int64(len(r.Data))}
}

func describe(r Reading) string {
	if r.Err != nil {
		return absent
	}
	return string(r.Data)
}

func TestWhenAReadingIsSent(t *testing.T) {
	// A step leaves the file with some content at a time, and raises an event unless op is 0.
	type step struct {
		ms      int
		content string
		op      fsnotify.Op
	}
	const create, write, remove, rename = fsnotify.Create, fsnotify.Write, fsnotify.Remove, fsnotify.Rename
	for name, c := range map[string]struct {
		steps []step
		want  []string
	}{
		"rename":                   {[]step{{100, "new", create}}, []string{"105ms new"}},
		"two renames":              {[]step{{100, "a", create}, {120, "b", create}}, []string{"105ms a", "125ms b"}},
		"same content":             {[]step{{100, "old", create}, {200, "old", write}}, nil},
		"write in place":           {[]step{{100, "", write}, {500, "ne", write}, {900, "new", write}}, []string{"1.4s new"}},
		"poll during a write":      {[]step{{900, "ne", write}, {1300, "new", write}}, []string{"1.8s new"}},
		"move away, then write":    {[]step{{100, absent, rename}, {200, "ne", create}, {600, "new", write}}, []string{"1.1s new"}},
		"events behind the writer": {[]step{{100, "ne", remove}, {101, "ne", create}, {300, "new", write}}, []string{"800ms new"}},
		"write on a rename":        {[]step{{100, "a", create}, {102, "b", write}}, []string{"602ms b"}},
		"rename ends a wait":       {[]step{{100, "ne", write}, {200, "new", create}}, []string{"205ms new"}},
		"rename after a slow save": {
			[]step{{100, absent, remove}, {200, "a", create}, {800, "b", create}},
			[]string{"700ms a", "805ms b"},
		},
		"delete and restore":      {[]step{{100, absent, remove}, {3100, "old", create}}, []string{"600ms (absent)", "3.6s old"}},
		"no event":                {[]step{{100, "new", 0}}, []string{"1.5s new"}},
		"no event, slow writer":   {[]step{{900, "aaa", 0}, {1300, "bbb", 0}, {1700, "new", 0}}, []string{"2.5s new"}},
		"no event, brief absence": {[]step{{900, absent, 0}, {1100, "old", 0}}, nil},
		"events stop midway":      {[]step{{100, "n", write}, {400, "ne", 0}, {800, "new", 0}}, []string{"1.6s new"}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				file := &fakeFile{content: "old"}
				events := make(chan fsnotify.Event)
				out := make(chan Reading)
				n := &notifier{log: slog.New(slog.DiscardHandler), events: events, chain: []string{"f"}}
				s := debouncer{file: file, notifier: n}
				ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
				defer cancel()
				start := time.Now()
				go func() {
					s.run(ctx, out)
					close(out)
				}()
				go func() {
					for _, step := range c.steps {
						time.Sleep(time.Duration(step.ms)*time.Millisecond - time.Since(start))
						file.mu.Lock()
						file.content = step.content
						file.mu.Unlock()
						events <- fsnotify.Event{Name: "f", Op: step.op}
					}
				}()
				var got []string
				for r := range out {
					got = append(got, fmt.Sprint(time.Since(start), " ", describe(r)))
				}
				checkEqual(t, append([]string{"0s old"}, c.want...), got)
			})
		})
	}
}
