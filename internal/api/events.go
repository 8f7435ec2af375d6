package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"ringkeeper/internal/observe"
)

// heartbeat is the longest silence in a stream of events, so that a client can tell a dead one.
const heartbeat = 2 * time.Second

// events lists the recent events, or streams them to a client that asks for that.
func (a *API) events(w http.ResponseWriter, r *http.Request) {
	last, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("after"), r.Header.Get("Last-Event-ID"), "0"))
	if err != nil {
		writeError(w, fail(http.StatusBadRequest, "after is not a number; give the id of the last event that you have"))
		return
	}
	if !strings.Contains(r.Header.Get("Accept"), "text/event-stream") && !flagged(r, "stream") {
		events, _ := a.Journal.Since(last)
		writeJSON(w, http.StatusOK, map[string][]observe.Event{"events": events})
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	for stream := http.NewResponseController(w); ; {
		events, grown := a.Journal.Since(last)
		_ = stream.SetWriteDeadline(time.Now().Add(writeTimeout)) // Flush reports a lost client
		for _, event := range events {
			data, _ := json.Marshal(event) // plain data cannot fail
			fmt.Fprintf(w, "id: %d\ndata: %s\n\n", event.ID, data)
			last = event.ID
		}
		if fmt.Fprint(w, ":\n\n"); stream.Flush() != nil {
			return
		}
		select {
		case <-r.Context().Done():
			return
		case <-grown:
		case <-time.After(heartbeat):
		}
	}
}
