package main

import (
	"encoding/json"
	"fmt"
	"time"

	"ringkeeper/test/lab"
)

// plan compares what `xds plan` predicts with what Envoy then does with 50,000 keys,
// and times it on a large ring.
func plan(e *env) {
	const size = 50000
	members := must(e.Members("m", 11))
	keys := lab.Keys(host, size)
	addr := e.Addr()
	predict := func(text string, against ...string) float64 {
		var answer struct{ Pools []struct{ Moved float64 } }
		args := append([]string{"plan", must(e.WriteFile("new.yaml", text)), "--json"}, against...)
		check(json.Unmarshal([]byte(must(lab.Output(e.ctx, "", e.tools.XDS, args...))), &answer))
		return answer.Pools[0].Moved
	}
	server, _ := e.ringkeeper(poolFile(addr, members[:10], ""))
	before := must(lab.Map(e.ctx, addr, keys))
	heading("Edit", "Predicted", "Moved on Envoy")
	for _, edit := range []struct{ name, file string }{
		{"One of ten leaves", poolFile(addr, members[1:10], "")},
		{"Two join", poolFile(addr, members, "")},
		{"`points` is halved", poolFile(addr, members, "points: 4096")},
		{"`balance` becomes `maglev`", poolFile(addr, members, "balance: maglev")},
	} {
		predicted := predict(edit.file, "--api", server.API)
		check(server.Apply(e.ctx, edit.file))
		after := must(lab.Map(e.ctx, addr, keys))
		row(edit.name, fmt.Sprintf("%.2f%%", 100*predicted), percent(lab.Compare(before, after).Moved, size))
		before = after
	}

	many := e.unstartedMembers(420)
	old := must(e.WriteFile("old.yaml", poolFile(addr, many, "")))
	began := time.Now()
	predict(poolFile(addr, many[1:], ""), "-f", old)
	fmt.Printf("\nOne of 420 members leaves a ring: planned in %s.\n", millis(time.Since(began)))
}
