// Package observe keeps what operators look at: recent events, recent probes and metrics.
package observe

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"
)

// journalSize is how many events are kept.
const journalSize = 1000

// Event is a line of the log.
type Event struct {
	// ID rises by one with each event, until a restart.
	ID      int               `json:"id"`
	Time    time.Time         `json:"time"`
	Level   string            `json:"level"`
	Message string            `json:"message"`
	Fields  map[string]string `json:"fields"`
}

// Journal holds the recent events. The zero Journal is ready, and safe for concurrent use.
type Journal struct {
	mu     sync.Mutex // guards the rest
	events []Event
	last   int
	// grown, unless nil, is closed by the next event.
	grown chan struct{}
}

// Since returns the events after the one with the given ID, and a channel that is
// closed when there is another.
func (j *Journal) Since(id int) ([]Event, <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.grown == nil {
		j.grown = make(chan struct{})
	}
	if id > j.last || id < 0 { // from before a restart
		id = 0
	}
	return append([]Event{}, j.events[max(0, len(j.events)-(j.last-id)):]...), j.grown
}

func (j *Journal) add(e Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.last++
	e.ID = j.last
	j.events = append(j.events[max(0, len(j.events)+1-journalSize):], e)
	if j.grown != nil {
		close(j.grown)
		j.grown = nil
	}
}

// Handler returns a handler that makes an event of each line logged at Info or above.
func (j *Journal) Handler() slog.Handler { return journalHandler{journal: j} }

type journalHandler struct {
	journal *Journal
	attrs   []slog.Attr
}

func (journalHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h journalHandler) WithGroup(string) slog.Handler { return h }

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return journalHandler{h.journal, slices.Concat(h.attrs, attrs)}
}

func (h journalHandler) Handle(_ context.Context, r slog.Record) error {
	e := Event{Time: r.Time, Level: strings.ToLower(r.Level.String()), Message: r.Message, Fields: map[string]string{}}
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	for attr := range r.Attrs {
		text := attr.Value.String()
		e.Fields[attr.Key] = strings.Clone(text[:min(len(text), 2000)])
	}
	h.journal.add(e)
	return nil
}
