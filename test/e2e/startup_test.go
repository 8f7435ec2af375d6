package e2e

import (
	"fmt"
	"testing"

	"ringkeeper/test/lab"
)

// An Envoy opens no listener until all that it has asked for has come, even what has since left the file.
func TestAnEnvoyStartsThoughItsFirstStreamIsCutAndTheFileEdited(t *testing.T) {
	t.Parallel()
	for request, typeName := range map[string]string{
		"endpoints": "v3.ClusterLoadAssignment", "routes": "v3.RouteConfiguration", "secrets": "v3.Secret",
	} {
		t.Run(request, func(t *testing.T) {
			onBothProtocols(t, func(s *scenario) {
				m := s.members("m", 2)
				id := s.issue(s.authority(), www)
				keyPair := fmt.Sprintf("tls: {cert: %s, key: %s}", id.CertFile, id.KeyFile)
				s.must(s.xds.Save(s.file(
					pool("main", m[0]), pool("deleted", m[1]), site(www, "main"), site("old.example.com", "deleted"),
					listener("edge", s.edge), listener("deleted", s.lab.Addr(), keyPair),
				)))
				s.start()

				relay, admin := s.lab.Addr(), s.lab.Addr()
				cut, err := s.lab.CutAt(relay, s.xds.XDS, typeName)
				s.must(err)
				s.envoy = s.launchProxy("starting", append(s.xds.BootstrapFlags, "--xds", relay, "--admin", admin)...)
				s.envoy.Admin = admin
				s.until("the stream is cut", func() bool {
					select {
					case <-cut:
						return true
					default:
						return false
					}
				})
				s.edit(pool("main", m[0]))
				_, err = s.lab.RelayAt(relay, s.xds.XDS)
				s.must(err)

				s.until("its workers have started", func() bool {
					stats, _ := s.envoy.Stats(s.ctx, `^listener_manager\.workers_started$`)
					return stats.Sum() == 1
				})
				s.servedBy(s.owners(keys(10)), m[0])
			})
		})
	}
}

// launchProxy starts an Envoy from `xds bootstrap` with these flags, and does not wait for it.
func (s *scenario) launchProxy(node string, flags ...string) *lab.Envoy {
	s.Helper()
	bootstrap, err := lab.Output(s.ctx, "", xdsBinary, append([]string{"bootstrap", "--node", node}, flags...)...)
	s.must(err)
	e, err := s.lab.Envoy(s.ctx, envoyBinary, node, bootstrap, "")
	s.must(err)
	return e
}
