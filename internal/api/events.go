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

// heartbeat is the longest silence in a stream of events, so that a client can detect a dead connection.
const heartbeat = 2 * time.Second

// events lists the recent events, or streams them to a client that asks for that.
func (a *API) events(w http.ResponseWriter, r *http.Request) {
	last, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("after"), r.Header.Get("Last-Event-ID"), "0"))
	if err != nil {
		writeError(w, fail(http.StatusBadRequest, "after is not a number; give the id of the last event that you have"))
		return
	}
	if !strings.Contains(r.Header.Get("Accept"), "text/event-stream") && !optionSet(r, "stream") {
		events, _ := a.Journal.Since(last)
		writeJSON(w, http.StatusOK, map[string][]observe.Event{"events": events})
		return
	}
	a.streamEvents(w, r, last)
}

// streamEvents sends every event after the one with the ID last as server-sent events, until the client leaves.
func (a *API) streamEvents(w http.ResponseWriter, r *http.Request, last int) {
	w.Header().Set("Content-Type", "text/event-stream")
	stream := http.NewResponseController(w)
	for {
		events, appended := a.Journal.Since(last)
		_ = stream.SetWriteDeadline(time.Now().Add(writeTimeout)) // Flush reports a lost client
		for _, event := range events {
			data, _ := json.Marshal(event) // plain data cannot fail
			fmt.Fprintf(w, "id: %d\ndata: %s\n\n", event.ID, data)
			last = event.ID
		}
		fmt.Fprint(w, ":\n\n") // an empty comment, which is the heartbeat
		if err := stream.Flush(); err != nil {
			return
		}
		select {
		case <-r.Context().Done():
			return
		case <-appended:
		case <-time.After(heartbeat):
		}
	}
}
