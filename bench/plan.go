package main

import (
	"encoding/json"
	"fmt"
	"time"

	"ringkeeper/internal/lab"
)

// plan sets what `xds plan` foretells beside what Envoy then does with 50,000 keys,
// and times it on a large ring.
func plan(r *rig) {
	const size = 50000
	members, keys, addr := must(r.Members("m", 11)), lab.Keys(host, size), r.Addr()
	foretell := func(text string, against ...string) float64 {
		var answer struct{ Pools []struct{ Moved float64 } }
		args := append([]string{"plan", must(r.WriteFile("new.yaml", text)), "--json"}, against...)
		check(json.Unmarshal([]byte(must(lab.Output(r.ctx, "", r.tools.XDS, args...))), &answer))
		return answer.Pools[0].Moved
	}
	server, _ := r.ringkeeper(poolFile(addr, members[:10], ""))
	before := must(lab.Map(r.ctx, addr, keys))
	heading("Edit", "Foretold", "Moved on Envoy")
	for _, edit := range [][2]string{
		{"One of ten leaves", poolFile(addr, members[1:10], "")},
		{"Two join", poolFile(addr, members, "")},
		{"`points` is halved", poolFile(addr, members, "points: 4096")},
		{"`balance` becomes `maglev`", poolFile(addr, members, "balance: maglev")},
	} {
		foretold := foretell(edit[1], "--api", server.API)
		check(server.Apply(r.ctx, edit[1]))
		after := must(lab.Map(r.ctx, addr, keys))
		row(edit[0], fmt.Sprintf("%.2f%%", 100*foretold), percent(lab.Compare(before, after).Moved, size))
		before = after
	}

	var many []*lab.Member
	for i := range 420 {
		many = append(many, &lab.Member{Name: fmt.Sprint("m", i), Addr: r.Addr()})
	}
	old, began := must(r.WriteFile("old.yaml", poolFile(addr, many, ""))), time.Now()
	foretell(poolFile(addr, many[1:], ""), "-f", old)
	fmt.Printf("\nOne of 420 members leaves a ring: planned in %s.\n", millis(time.Since(began)))
}
