package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ringkeeper/test/lab"
)

// handoffChart rewrites docs/handoff.svg: the origin's load through a join and a rolling restart.
func handoffChart(e *env) {
	const filled, steady, afterJoin, wait = 1_000_000, 100_000, 400_000, 160_000
	var series [2][]int
	for i, handsOff := range []bool{false, true} {
		e.isolated(func(e *env) {
			r := e.newTierRun(ringkeeperBalancer(handsOff))
			r.send(filled)
			r.fetches = nil
			r.send(steady)
			r.balancer.use(r.tier.Caches)
			extra := r.send(afterJoin) + r.roll(r.tier.Caches, wait)
			series[i] = r.fetches
			fmt.Printf("With handoff %v: %d extra fetches, and at most %d in %d requests.\n", handsOff, extra, slices.Max(r.fetches), sampleEvery)
		})
	}
	marks := map[string]int{"a fifth cache joins": steady / sampleEvery, "all five restart in turn": (steady + afterJoin) / sampleEvery}
	path := filepath.Join(must(lab.Root(e.ctx)), "docs", "handoff.svg")
	check(os.WriteFile(path, []byte(drawFetches(series[0], series[1], marks)), 0o644))
}

// drawFetches draws fetches for each sampleEvery requests, with labels at some of the samples.
func drawFetches(without, with []int, marks map[string]int) string {
	const width, height, left, right, top, bottom = 800, 300, 50, 780, 60, 260
	most := (slices.Max(without)/500 + 1) * 500
	x := func(sample int) int { return left + (right-left)*sample/(len(with)-1) }
	y := func(fetches int) int { return bottom - (bottom-top)*fetches/most }

	var svg strings.Builder
	add := func(format string, values ...any) { fmt.Fprintf(&svg, format+"\n", values...) }
	add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#333">`, width, height)
	add(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	add(`<text x="%d" y="22" font-size="15" font-weight="bold">Requests that reach the origin</text>`, left)
	for fetches := 0; fetches <= most; fetches += 500 {
		add(`<path d="M%d %dH%d" stroke="#e4e4e4"/>`, left, y(fetches), right)
		add(`<text x="%d" y="%d" text-anchor="end">%d%%</text>`, left-8, y(fetches)+4, 100*fetches/sampleEvery)
	}
	for sample := 0; sample < len(with); sample += 50 {
		add(`<text x="%d" y="%d" text-anchor="middle">%.1f</text>`, x(sample), bottom+18, float64(sample*sampleEvery)/1e6)
	}
	add(`<text x="%d" y="%d" text-anchor="end">millions of requests</text>`, right, bottom+34)
	for _, label := range slices.Sorted(maps.Keys(marks)) {
		add(`<path d="M%d %dV%d" stroke="#999" stroke-dasharray="3"/>`, x(marks[label]-1), top-20, bottom)
		add(`<text x="%d" y="%d">%s</text>`, x(marks[label]-1)+5, top-10, label)
	}
	for i, line := range []struct {
		name, colour string
		fetches      []int
	}{{"without handoff", "#c2410c", without}, {"with handoff", "#1d4ed8", with}} {
		var points strings.Builder
		for sample, fetches := range line.fetches {
			fmt.Fprintf(&points, "%d,%d ", x(sample), y(fetches))
		}
		add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`, &points, line.colour)
		add(`<text x="%d" y="22" fill="%s" font-weight="bold">%s</text>`, right-240+140*i, line.colour, line.name)
	}
	add(`</svg>`)
	return svg.String()
}
