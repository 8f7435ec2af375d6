package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"ringkeeper/test/lab"
)

const (
	hotObjects = 1000
	viralURI   = "/viral"
)

// hotURL gives one URL 60% of the requests to four members, whose caches are already full.
func hotURL(e *env) {
	boundedHAProxy := func(e *env, addr string, members []*lab.Member) *lab.Process {
		return e.haproxy(addr, members, "hash-balance-factor 150")
	}
	heading("Proxy", "Busiest / mean, from 5 to 10 s", "Origin fetches", "Of other URLs")
	for _, p := range []struct {
		name  string
		start proxy
	}{
		{"Ringkeeper", ringkeeper("")},
		{"Ringkeeper, `hot: true`", ringkeeper("hot: true")},
		{"Ringkeeper, `load_cap: 1.5`", ringkeeper("load_cap: 1.5")},
		{"HAProxy, `hash-balance-factor 150`", boundedHAProxy},
	} {
		e.isolated(func(e *env) { row(append([]string{p.name}, e.measureViral(p.start)...)...) })
	}
	e.isolated(func(e *env) { fmt.Printf("\nThe URL is named after %.1f s.\n", e.timeToName().Seconds()) })
}

func (e *env) measureViral(start proxy) []string {
	var viralFetches, otherFetches atomic.Int64
	members := must(e.Members("m", 4))
	for _, m := range members {
		var stored sync.Map
		m.Handle(func(_ http.ResponseWriter, r *http.Request) {
			time.Sleep(10 * time.Millisecond) // bounded loads act only on requests that overlap
			if _, hit := stored.LoadOrStore(r.RequestURI, true); !hit && r.RequestURI == viralURI {
				viralFetches.Add(1)
			} else if !hit {
				otherFetches.Add(1)
			}
		})
	}
	addr := e.Addr()
	start(e, addr, members)
	client := lab.Client{Addr: addr}
	defer client.Close()
	for _, r := range append(lab.Keys(host, hotObjects), lab.Request{Host: host, URI: viralURI}) {
		must(client.Owner(e.ctx, r))
	}
	viralFetches.Store(0)
	otherFetches.Store(0)

	check(e.sendViral(addr, 5*time.Second))
	counts := make([]int, len(members))
	for i, m := range members {
		counts[i] = -m.Requests()
	}
	check(e.sendViral(addr, 5*time.Second))
	sum := 0
	for i, m := range members {
		counts[i] += m.Requests()
		sum += counts[i]
	}
	busiest := float64(slices.Max(counts)*len(members)) / float64(sum)
	return []string{fmt.Sprintf("%.2f", busiest), fmt.Sprint(viralFetches.Load() + otherFetches.Load()), fmt.Sprint(otherFetches.Load())}
}

// sendViral sends requests from 32 clients for some time. Three in five are for the viral URL.
func (e *env) sendViral(addr string, length time.Duration) error {
	running, stop := context.WithTimeout(e.ctx, length)
	defer stop()
	others := lab.Keys(host, hotObjects)
	var sent atomic.Int64
	var clients errgroup.Group
	for range 32 {
		clients.Go(func() error {
			client := lab.Client{Addr: addr}
			defer client.Close()
			for running.Err() == nil {
				request := lab.Request{Host: host, URI: viralURI}
				if n := sent.Add(1); n%5 >= 3 {
					request = others[(n/5*2+n%5)%hotObjects]
				}
				if _, err := client.Owner(e.ctx, request); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return clients.Wait()
}

// timeToName returns how long after the first viral request /v1/hot has that URL first.
func (e *env) timeToName() time.Duration {
	addr := e.Addr()
	server, _ := e.ringkeeper(poolFile(addr, must(e.Members("m", 4)), ""))
	others := e.Load(e.ctx, addr, lab.Keys(host, hotObjects), 800)
	check(others.Round(e.ctx))
	time.Sleep(10 * time.Second) // for the sampling rate to settle
	began := time.Now()
	e.Load(e.ctx, addr, slices.Repeat([]lab.Request{{Host: host, URI: viralURI}}, 16), 1200)
	check(lab.Until(e.ctx, func() error {
		var hot struct{ URLs []struct{ URL string } }
		err := server.Get(e.ctx, "/v1/hot", &hot)
		if err == nil && (len(hot.URLs) == 0 || hot.URLs[0].URL != "http://"+host+viralURI) {
			err = fmt.Errorf("the busiest URLs are %v", hot.URLs)
		}
		return err
	}))
	return time.Since(began)
}
