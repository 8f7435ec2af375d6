package e2e

import (
	"net"
	"strings"
	"syscall"
	"testing"

	"ringkeeper/test/lab"
)

// updates matches Envoy's counts of the updates it has taken, of every type, changed or not.
// It leaves out the runtime layer, which is sent again every few seconds.
const updates = `^(cluster|http|listener|sds).*\.update_(success|rejected)$`

func TestHealthChangeSendsOnePoolsEndpoints(t *testing.T) {
	s := newScenario(t)
	a, b := s.members("a", 2), s.members("b", 2)
	s.serve(pool("all", "pools: [a, b]"), pool("a", a, checked), pool("b", b, checked))
	before := s.stats(updates)
	s.failChecks(a[0])
	equal(s, "updates for a member", s.stats(updates).Since(before), lab.Stats{"cluster.a.update_success": 1})

	before = s.stats(updates)
	s.failChecks(a[1])
	changes := s.stats(updates).Since(before)
	delete(changes, "cluster.a.update_success")
	routes := "http.edge.rds." + strings.ReplaceAll(s.edge, ":", "_") + ".update_success"
	equal(s, "other updates for a whole child", changes, lab.Stats{routes: 1})
}

func TestUnusedClusterIsEventuallyRemoved(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("old", m, "retries: 0"))
	s.edit(pool("new", m, "retries: 0"))
	s.until("Envoy has dropped a cluster", func() bool {
		return s.stats(`^cluster_manager\.cluster_removed$`).Sum() == 1
	})
	s.servedBy(s.owners(keys(50)), m...)
}

func TestRejectedUpdateIsShownAndNotResent(t *testing.T) {
	s := newScenario(t)
	s.expectsNACK = true
	m := s.members("m", 3)
	taken, err := net.Listen("tcp", s.lab.Addr())
	s.must(err)
	defer taken.Close()
	s.serve(pool("main", m, checked))

	s.must(s.xds.Save(s.file(pool("main", m, checked), listener("edge", s.edge),
		listener("clash", taken.Addr().String()))))
	s.until("/v1/proxies shows an error", func() bool { return s.proxyStatus(s.envoy).Error != "" })
	s.contains("error", s.proxyStatus(s.envoy).Error, "Address already in use")
	equal(s, "synced", s.proxyStatus(s.envoy).Synced, false)

	m[0].Set(lab.Sick)
	s.until("verdicts still reach the proxy", func() bool { return s.owners(keys(50)).Count()[m[0].Name] == 0 })
	equal(s, "rejections", s.stats(`\.update_rejected$`).Sum(), 1)

	s.edit(pool("main", m, checked))
	equal(s, "error once the file is mended", s.proxyStatus(s.envoy).Error, "")
}

func TestAListenerKeepsItsAddressIfTheNewOneIsTaken(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		s.expectsNACK = true
		m := s.members("m", 2)
		free := s.lab.Addr()
		s.serve(pool("main", m))
		s.underLoad(keys(50), func(func()) {
			s.must(s.xds.Save(s.file(pool("main", m), listener("edge", m[0].Addr))))
			s.until("the status tells of it", func() bool {
				return strings.Contains(s.output("status"), "! Trouble with 1 of the proxies")
			})
		})
		s.must(lab.Accepting(s.ctx, s.edge))

		s.edit(pool("main", m), listener("edge", free))
		s.servedBy(s.ownersAt(free, keys(50)), m...)
		s.until("the old one has gone", func() bool {
			return s.stats(`^listener_manager\.listener_removed$`).Sum() > 0
		})
	})
}

func TestSilentProxyDelaysNoOther(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 4)
	other := s.lab.Addr()
	listeners := []part{listener("edge", s.edge, "groups: default"), listener("other", other, "groups: frozen")}
	s.serve(append(listeners, pool("main", m[:1]))...)
	frozen := s.proxy("frozen")
	s.must(frozen.Signal(syscall.SIGSTOP))

	for _, next := range m[1:] {
		text := s.file(append(listeners, pool("only-"+next.Name, next))...)
		s.must(s.xds.Save(text))
		s.must(s.xds.WaitLoaded(s.ctx, text))
		s.until("the live proxy is synced", func() bool { return s.proxyStatus(s.envoy).Synced })
		s.servedBy(s.owners(keys(20)), next)
	}
	equal(s, "the frozen proxy is synced", s.proxyStatus(frozen).Synced, false)
	proxies := s.status().Proxies
	equal(s, "proxies connected, and synced", []int{proxies.Connected, proxies.Synced}, []int{2, 1})

	s.must(frozen.Signal(syscall.SIGCONT))
	s.settle()
	s.servedBy(s.ownersAt(other, keys(20)), m[3])
}
