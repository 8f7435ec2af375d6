//go:build kubernetes

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"ringkeeper/test/lab/kube"
)

// varnishValues has each cache name itself in its answers. The cluster's Services masquerade.
const varnishValues = `
varnish:
  enabled: true
  handoffSeconds: 1
  handoffClients: [` + kube.NodeIP + `]
  storage: malloc,32m
  extraArgs: [-p, thread_pools=1, -p, vsl_space=1m, -p, "cc_command=exec cc -pthread -fpic -shared -w -o %o %s"]
  vcl: |
    sub vcl_deliver { set resp.http.X-Member = server.hostname; }
`

func TestKubernetesCachesScaleAndRoll(t *testing.T) {
	inCluster(t, func(s *chartScenario) {
		s.install(varnishValues)
		// At each change, the few requests in flight can go to the origin. They must be far fewer than 1% of these.
		objects := keys(4000)
		caches := map[int]*kube.Pod{}
		name := func(ordinal int) string { return fmt.Sprint("shop-varnish-", ordinal) }
		start := func(ordinal int) {
			caches[ordinal] = s.run("statefulsets/shop-varnish", name(ordinal))
			s.awaitState("up", name(ordinal))
		}
		// remove requests every object while the pods terminate, as real clients would within the grace period.
		remove := func(round func(), ordinals ...int) {
			for _, ordinal := range ordinals {
				s.must(caches[ordinal].Terminate(s.ctx))
				s.awaitState("drained", name(ordinal))
			}
			round()
			round()
			for _, ordinal := range ordinals {
				s.must(caches[ordinal].Stop(s.ctx))
			}
		}
		step := func(what string, touched []int, change func(round func())) {
			var names []string
			for _, ordinal := range touched {
				names = append(names, name(ordinal))
			}
			before := s.fetches.Load()
			moves := s.underLoad(objects, change).Moves(names...)
			s.Logf("%s: %+v, %d origin fetches", what, moves, s.fetches.Load()-before)
			equal(s, what+": some keys moved", moves.Moved > 0, true)
			equal(s, what+": needless moves", moves.Needless, 0)
		}

		for ordinal := range 4 {
			start(ordinal)
		}
		s.until("every cache serves", func() bool { return len(s.owners(objects).Count()) == 4 })
		s.owners(objects)
		warm := s.fetches.Load()

		step("4 to 6", []int{4, 5}, func(round func()) {
			start(4)
			start(5)
			round()
		})
		step("6 to 3", []int{3, 4, 5}, func(round func()) { remove(round, 5, 4, 3) })
		owners := s.owners(objects)
		for ordinal := 2; ordinal >= 0; ordinal-- {
			step("replacing "+name(ordinal), []int{ordinal}, func(round func()) {
				remove(round, ordinal)
				start(ordinal)
				round()
			})
		}
		s.sameOwners("after every pod has a new address", s.owners(objects), owners)
		if fetches := s.fetches.Load() - warm; fetches*100 >= int64(len(objects)) {
			s.Errorf("the changes cost %d origin fetches for %d objects, want under 1%%", fetches, len(objects))
		}

		limits, err := caches[0].Exec(s.ctx, "grep", "open files", "/proc/1/limits")
		s.must(err)
		equal(s, "Varnish keeps the runtime's limit: "+limits, strings.Contains(limits, " 1024 "), false)

		s.must(caches[0].SetReady(s.ctx, false))
		s.awaitState("down", name(0))
		s.contains("the status", s.exec("status"), "the pod is not ready")
		s.must(caches[0].SetReady(s.ctx, true))
		s.awaitState("up", name(0))

		s.exec("purge", objects[0].URL())
		before := s.fetches.Load()
		s.send(objects[0])
		equal(s, "fetches after a purge", s.fetches.Load()-before, 1)
		s.awaitProblem("")
	})
}
