package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// largeCalls measures the server's peak memory over one call of the API that is as large as may be.
// The peer is the same server with a call of one URL.
func largeCalls(e *env) {
	urls := func(n int, format string) (list []string) {
		for i := range n {
			list = append(list, fmt.Sprintf(format, i))
		}
		return list
	}
	const short, usual = "a.b/%x", host + "/images/2026/%d.jpg"
	asJSON := func(key string, value any) []byte { return must(json.Marshal(map[string]any{key: value})) }
	const head = "version: 1\nlisteners: {edge: 127.0.0.1:8080}\npools: {main: {members: 127.0.0.11}}\nsites:\n"
	file := func(sites int) []byte {
		return []byte(head + strings.Join(urls(sites, "  s%[1]d: {hosts: s%[1]d.example.com, pool: main}\n"), ""))
	}
	counts := map[string]int{}
	for _, url := range urls(600_000, short) {
		counts[url] = 1
	}

	heading("Call", "Body", "Status", "Peak memory", "Time")
	for _, c := range []struct {
		name, path string
		body       []byte
	}{
		{"`where`, one URL", "/v1/where", asJSON("urls", urls(1, usual))},
		{"`where`, a million URLs", "/v1/where", asJSON("urls", urls(1_000_000, short))},
		{"`where`, five million empty URLs", "/v1/where", asJSON("urls", make([]string, 5_000_000))},
		{"A purge of 50,000 URLs on 5 members", "/v1/purges?timeout=60s", asJSON("urls", urls(50_000, usual))},
		{"A purge of 500,000 URLs", "/v1/purges", asJSON("urls", urls(500_000, host+"/%d"))},
		{"A replay of 600,000 URLs", "/v1/replay", must(json.Marshal(map[string]any{"file": file(1), "urls": counts}))},
		{"A plan of 24,000 sites", "/v1/plan", file(24_000)},
		{"A plan of a ring of 1,000 members", "/v1/plan", []byte(poolFile(e.Addr(), e.unstartedMembers(1000), ""))},
		{"A plan of 100,000 sites", "/v1/plan", file(100_000)},
		{"A plan of a list of 149,000 values", "/v1/plan", []byte("[" + strings.Repeat("a,", 149_000) + "]")},
	} {
		e.isolated(func(e *env) {
			text := poolFile(e.Addr(), must(e.Members("m", 5)), "purge: true")
			server := must(e.Serve(e.ctx, e.tools.XDS, strings.Replace(text, host, "["+host+", a.b]", 1)))
			began := time.Now()
			status := post(e, "http://"+server.API+c.path, c.body)
			row(c.name, fmt.Sprintf("%.1f MiB", float64(len(c.body))/(1<<20)), fmt.Sprint(status),
				mebibytes(memory(server.PID(), "VmHWM")), fmt.Sprintf("%.1f s", time.Since(began).Seconds()))
		})
	}
}

// post reads the whole answer, and returns its status.
func post(e *env, url string, body []byte) int {
	response, err := http.DefaultClient.Do(must(http.NewRequestWithContext(e.ctx, http.MethodPost, url, bytes.NewReader(body))))
	check(err)
	defer response.Body.Close()
	must(io.Copy(io.Discard, response.Body))
	return response.StatusCode
}
