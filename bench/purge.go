package main

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"ringkeeper/test/lab"
)

// purge times `xds purge` of 10,000 URLs on ten members. The peer sends the same
// requests over as many kept connections, and stores nothing.
func purge(e *env) {
	const size, connections, rounds = 10000, 8, 5
	members := must(e.Members("m", 10))
	keys := lab.Keys(host, size)
	server, _ := e.ringkeeper(poolFile(e.Addr(), members, "purge: true"))
	var urls strings.Builder
	for _, key := range keys {
		urls.WriteString(key.URL() + "\n")
	}
	bare := func() error {
		var clients errgroup.Group
		for i := range len(members) * connections {
			clients.Go(func() error {
				client := lab.Client{Addr: members[i/connections].Addr}
				defer client.Close()
				for n := i % connections; n < size; n += connections {
					response, err := client.Do(e.ctx, lab.Request{Method: "PURGE", Host: host, URI: keys[n].URI})
					if err != nil {
						return err
					}
					if response.Status != http.StatusOK {
						return fmt.Errorf("a purge got status %d", response.Status)
					}
				}
				return nil
			})
		}
		return clients.Wait()
	}

	var ours, theirs []time.Duration
	for range rounds {
		began := time.Now()
		must(lab.Output(e.ctx, urls.String(), e.tools.XDS, "purge", "--api", server.API, "-"))
		ours = append(ours, time.Since(began))

		began = time.Now()
		check(bare())
		theirs = append(theirs, time.Since(began))
	}
	if got := members[0].Requests(); got != 2*rounds*size {
		check(fmt.Errorf("a member got %d requests, not %d", got, 2*rounds*size))
	}
	heading("10,000 URLs to 10 members", "Median", "Times")
	row("A bare keep-alive client", millis(median(theirs)), "1.00")
	row("`xds purge`", millis(median(ours)), fmt.Sprintf("%.2f", median(ours).Seconds()/median(theirs).Seconds()))
}
