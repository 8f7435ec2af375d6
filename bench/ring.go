package main

import (
	"fmt"

	"ringkeeper/test/lab"
)

// ringMemory measures what a ring costs an Envoy for each member. The peer is
// the same pool under round robin, which has no ring.
func ringMemory(e *env) {
	heading("Members", "Memory", "`round_robin`", "`ring`", "Ring, for each member")
	for _, size := range []int{10, 100, 400} {
		without := measurePool(e, size, "balance: round_robin")
		with := measurePool(e, size, "balance: ring")
		compare := func(measure string, without, with float64) {
			perMember := fmt.Sprintf("%.2f MiB", (with-without)/float64(size))
			row(fmt.Sprint(size), measure, mebibytes(without), mebibytes(with), perMember)
		}
		compare("Heap in use", without.heap, with.heap)
		compare("Peak resident", without.peak, with.peak)
	}
}

// envoyMemory is in MiB.
type envoyMemory struct{ heap, peak float64 }

// measurePool returns Envoy's memory after a member has left a pool and returned a few
// times. The peak then includes a rebuild, during which Envoy has the old ring and the new.
func measurePool(parent *env, size int, settings string) (used envoyMemory) {
	const changes = 6
	parent.isolated(func(e *env) {
		members := e.unstartedMembers(size)
		addr := e.Addr()
		server, envoy := e.ringkeeper(poolFile(addr, members, settings))
		for range changes / 2 {
			check(server.Apply(e.ctx, poolFile(addr, members[1:], settings)))
			check(server.Apply(e.ctx, poolFile(addr, members, settings)))
		}
		// Envoy's worker answers this only after it has dropped the old ring.
		must(lab.Send(e.ctx, addr, lab.Request{Host: "unknown.example.com", URI: "/"}))
		var heap struct {
			Allocated float64 `json:"allocated,string"`
		}
		check(envoy.Get(e.ctx, "/memory", &heap))
		used = envoyMemory{heap: heap.Allocated / (1 << 20), peak: memory(envoy.PID(), "VmHWM")}
	})
	return used
}
