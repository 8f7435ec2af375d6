package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"ringkeeper/test/lab"
)

// edit times a rename until traffic follows it, while one of ten members leaves
// and returns. The peer is Envoy watching a file of endpoints itself.
func edit(e *env) {
	members := must(e.Members("m", 10))
	heading("From a rename to traffic following it", "Median", "Slowest")

	addr := e.Addr()
	file := func(members []*lab.Member) string { return poolFile(addr, members, "checks: "+lab.HealthPath) }
	server, _ := e.ringkeeper(file(members))
	e.timeEdits("Ringkeeper, checking each new member first", addr, server.File, members, file)

	addr = e.Addr()
	path := filepath.Join(e.Dir, "endpoints.yaml")
	file = func(members []*lab.Member) string {
		const typeURL = "type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment"
		return `resources: [{"@type": ` + typeURL + ", " + envoyEndpoints(members) + "}]"
	}
	check(lab.Save(path, file(members)))
	e.stockEnvoy(addr, fmt.Sprintf(`lb_policy: RING_HASH, ring_hash_lb_config: {minimum_ring_size: 81920},
      type: EDS, eds_cluster_config: {eds_config: {path_config_source: {path: %q}}}`, path))
	e.timeEdits("Envoy reading its endpoints from a file, same ring size", addr, path, members, file)
}

func (e *env) timeEdits(name, addr, path string, members []*lab.Member, file func([]*lab.Member) string) {
	with, without := file(members), file(members[1:])
	e.timeChanges(name, addr, members[0], func(serves bool) {
		text := without
		if serves {
			text = with
		}
		check(lab.Save(path, text))
	})
}

// timeChanges has a member leave and return in turn, and times each change until traffic follows it.
func (e *env) timeChanges(name, addr string, member *lab.Member, change func(serves bool)) {
	const changes = 41
	keys := lab.Keys(host, 500)
	leaver := member.Name
	key := keys[slices.Index(must(lab.Map(e.ctx, addr, keys)), leaver)]
	client := lab.Client{Addr: addr}
	defer client.Close()
	var times []time.Duration
	for i := range changes {
		serves := i%2 == 1
		began := time.Now()
		change(serves)
		for (must(client.Owner(e.ctx, key)) == leaver) != serves {
			if time.Since(began) > lab.Timeout {
				check(fmt.Errorf("%s: traffic never followed change %d", name, i))
			}
			time.Sleep(time.Millisecond)
		}
		times = append(times, time.Since(began))
		time.Sleep(100 * time.Millisecond) // so that each change finds the system at rest
	}
	row(name, millis(median(times)), millis(slices.Max(times)))
}

// idle reads the memory of a server that has checked ten members every second
// for half a minute, beside that of the Envoy it serves.
func idle(e *env) {
	members := must(e.Members("m", 10))
	server, envoy := e.ringkeeper(poolFile(e.Addr(), members, "checks: {path: "+lab.HealthPath+", interval: 1s}"))
	time.Sleep(30 * time.Second)
	heading("Idle with ten members", "Resident")
	row("`xds serve`", mebibytes(memory(server.PID(), "VmRSS")))
	row("Its Envoy", mebibytes(memory(envoy.PID(), "VmRSS")))
}
