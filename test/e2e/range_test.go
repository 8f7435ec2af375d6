package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"ringkeeper/test/lab"
)

// serveRanges serves 100 bytes by range, and echoes the Range header in X-Asked. Some paths misbehave.
func serveRanges(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Asked", r.Header.Get("Range"))
	w.Header().Set("ETag", `"a"`)
	switch r.URL.Path {
	case "/ignores":
		r.Header.Del("Range")
	case "/caps":
		r.Header.Set("Range", "bytes=0-9")
	case "/empty":
		w.Header().Set("Content-Range", "bytes */0")
		http.Error(w, "no such range", http.StatusRequestedRangeNotSatisfiable)
		return
	}
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(strings.Repeat("x", 100)))
}

func TestRanges(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	m.Handle(serveRanges)
	s.serve(pool("main", m))
	type exchange struct{ path, header, want string }
	for setting, exchanges := range map[string][]exchange{
		"full: true": {
			{"/", "A: b", "bytes=0- 200  100"},
			{"/", `If-None-Match: "a"`, "bytes=0- 304  0"},
			{"/", "Range: bytes=0-", "bytes=0- 206 bytes 0-99/100 100"},
			{"/", "Range: bytes=200-", "bytes=200- 416 bytes */100 33"},
			{"/ignores", "A: b", "bytes=0- 200  100"},
			{"/empty", "A: b", "bytes=0- 200  0"},
			{"/caps", "A: b", "bytes=0- 502  0"},
		},
		"part_size: 30B": {
			{"/", "A: b", " 200  100"},
			{"/", "Range: bytes=10-", "bytes=10-39 206 bytes 10-39/100 30"},
			{"/", "Range: bytes=0-99999999999999999999", "bytes=0-29 206 bytes 0-29/100 30"},
			{"/", "Range: bytes=90-", "bytes=90-119 206 bytes 90-99/100 10"},
			{"/", "Range: bytes=5-9", "bytes=5-9 206 bytes 5-9/100 5"},
			{"/", "Range: bytes=-50", "bytes=-50 206 bytes 50-99/100 50"},
			{"/ignores", "Range: bytes=0-", "bytes=0-29 200  100"},
		},
	} {
		s.edit(pool("main", m), site(www, "main", "range: {"+setting+"}"))
		for _, e := range exchanges {
			r := s.send(get(e.path, e.header))
			got := fmt.Sprintf("%s %d %s %d", r.Header.Get("X-Asked"), r.Status, r.Header.Get("Content-Range"),
				len(r.Body))
			equal(s, fmt.Sprint(setting, e), got, e.want)
		}
		s.contains("several ranges", s.send(get("/", "Range: bytes=0-40,50-")).Header.Get("Content-Type"),
			"multipart/byteranges")
		equal(s, "a POST asks for", s.send(withMethod("POST", get("/"))).Header.Get("X-Asked"), "")
	}
}

func TestAFullRangeIsStreamed(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	body := strings.Repeat("x", 8<<20)
	seen := make(chan struct{})
	m.Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Range", fmt.Sprintf("bytes 0-%d/%d", 2*len(body)-1, 2*len(body)))
		w.WriteHeader(http.StatusPartialContent)
		fmt.Fprint(w, body)
		<-seen
		fmt.Fprint(w, body)
	})
	s.serve(pool("main", m), site(www, "main", "range: {full: true}"))
	response := s.fetch(&http.Transport{}, "http", lab.Request{Host: www, URI: "/"})
	defer response.Body.Close()
	close(seen)
	equal(s, "status", response.StatusCode, http.StatusOK)
	equal(s, "length", len(s.body(response)), 2*len(body))
}
