package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"ringkeeper/internal/lab"
)

// edit times a rename until traffic follows it, while one of ten members leaves
// and returns. The peer is Envoy watching a file of endpoints itself.
func edit(r *rig) {
	members := must(r.Members("m", 10))
	heading("From a rename to traffic following it", "Median", "Slowest")

	addr := r.Addr()
	file := func(members []*lab.Member) string { return poolFile(addr, members, "checks: "+lab.HealthPath) }
	server, _ := r.ringkeeper(file(members))
	r.timeEdits("Ringkeeper, checking each new member first", addr, server.File, members, file)

	addr = r.Addr()
	path := filepath.Join(r.Dir, "endpoints.yaml")
	file = func(members []*lab.Member) string {
		return `resources: [{"@type": type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment, ` + envoyEndpoints(members) + "}]"
	}
	check(lab.Save(path, file(members)))
	r.stockEnvoy(addr, fmt.Sprintf(`lb_policy: RING_HASH, ring_hash_lb_config: {minimum_ring_size: 81920},
      type: EDS, eds_cluster_config: {eds_config: {path_config_source: {path: %q}}}`, path))
	r.timeEdits("Envoy reading its endpoints from a file, same ring size", addr, path, members, file)
}

func (r *rig) timeEdits(name, addr, path string, members []*lab.Member, file func([]*lab.Member) string) {
	texts := map[bool]string{true: file(members), false: file(members[1:])}
	r.timeChanges(name, addr, members[0], func(serves bool) { check(lab.Save(path, texts[serves])) })
}

// timeChanges has a member leave and return in turn, and times each change until traffic follows it.
func (r *rig) timeChanges(name, addr string, member *lab.Member, change func(serves bool)) {
	const changes = 41
	keys, leaver := lab.Keys(host, 500), member.Name
	key := keys[slices.Index(must(lab.Map(r.ctx, addr, keys)), leaver)]
	client := lab.Client{Addr: addr}
	defer client.Close()
	var times []time.Duration
	for i := range changes {
		serves, began := i%2 == 1, time.Now()
		change(serves)
		for (must(client.Owner(r.ctx, key)) == leaver) != serves {
			if time.Since(began) > lab.Patience {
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
func idle(r *rig) {
	server, envoy := r.ringkeeper(poolFile(r.Addr(), must(r.Members("m", 10)), "checks: {path: "+lab.HealthPath+", interval: 1s}"))
	time.Sleep(30 * time.Second)
	heading("Idle with ten members", "Resident")
	row("`xds serve`", mebibytes(memory(server.PID(), "VmRSS")))
	row("Its Envoy", mebibytes(memory(envoy.PID(), "VmRSS")))
}
