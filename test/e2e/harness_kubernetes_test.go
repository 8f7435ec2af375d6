//go:build kubernetes

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"ringkeeper/test/lab"
	"ringkeeper/test/lab/kube"
)

// imageArchive is what `make image` writes.
const imageArchive = "../../dist/ringkeeper-oci.tar"

// chartScenario is a scenario in a cluster, with the chart installed as the release "shop".
// Its xds and its edge are those of the chart.
type chartScenario struct {
	*scenario
	cluster *kube.Cluster
	// origin is the one pod of the Service "origin", and fetches counts its requests.
	origin  *lab.Member
	fetches atomic.Int64
	// server is the pod of xds that the scenario asks, and proxy is its first Envoy.
	server, proxy *kube.Pod
}

// inCluster runs a scenario in a namespace, with a cluster that has nothing installed.
func inCluster(t *testing.T, test func(*chartScenario)) {
	t.Helper()
	if !lab.InNamespace() {
		for _, name := range []string{"kube-apiserver", "helm"} {
			if _, err := kube.Tool(t.Context(), name); err != nil {
				t.Fatal(err)
			}
		}
	}
	inNamespace(t, func(plain *scenario, _ *lab.Namespace) {
		s := &chartScenario{scenario: plain, cluster: &kube.Cluster{}}
		s.Cleanup(s.closeCluster)
		archive, err := filepath.Abs(imageArchive)
		s.must(err)
		s.must(s.cluster.Start(s.ctx, archive, envoyBinary))
		s.origin = s.lab.MemberAt("origin-0", kube.NodeIP+":8000")
		s.must(s.origin.Revive())
		s.origin.Handle(func(w http.ResponseWriter, r *http.Request) {
			s.fetches.Add(1)
			w.Header().Set("Cache-Control", "max-age=3600")
			fmt.Fprint(w, r.RequestURI)
		})
		s.publishOrigins(s.origin)
		test(s)
	})
}

func (s *chartScenario) closeCluster() {
	defer s.cluster.Close()
	s.xds.Process = nil // the cluster ends it
	if s.cluster.Lab == nil {
		return
	}
	for _, p := range s.cluster.Lab.Processes() {
		if isContainer(p) && strings.Contains(p.Log(), " rejected: ") {
			s.Errorf("the log of %s shows a rejected update", p.Name)
		}
	}
	for _, p := range s.cluster.Lab.Processes() {
		if s.Failed() && isContainer(p) {
			s.Logf("log of %s:\n%s", p.Name, p.Log()[max(0, len(p.Log())-6000):])
		}
	}
}

func isContainer(p *lab.Process) bool { return strings.Contains(p.Name, "/") }

// publishOrigins makes members, which share a port, the ready pods of the Service "origin".
func (s *chartScenario) publishOrigins(members ...*lab.Member) {
	s.Helper()
	slice := kube.Slice{Name: "origin-1", Service: "origin", Ports: map[string]int32{"http": 8000}}
	for _, m := range members {
		slice.Endpoints = append(slice.Endpoints, kube.Endpoint{Name: m.Name, IP: netip.MustParseAddr(m.IP()), Ready: true})
	}
	s.must(s.cluster.Publish(s.ctx, slice))
}

// install installs the chart, and runs one pod of xds and one of Envoy.
func (s *chartScenario) install(values string) {
	s.Helper()
	s.must(s.cluster.Install(s.ctx, "shop", values))
	var token corev1.Secret
	s.must(s.cluster.Call(s.ctx, http.MethodGet, kube.Path("v1", "secrets/shop-token"), nil, &token))
	s.xds.Token = string(token.Data["token"])
	s.ask(s.run("statefulsets/shop-xds", "shop-xds-0"))
	s.proxy = s.run("deployments/shop-envoy", "shop-envoy-a")
	var err error
	s.edge, err = s.cluster.ServiceAddr(s.ctx, "shop-envoy")
	s.must(err)
}

// ask makes a pod the scenario's xds.
func (s *chartScenario) ask(server *kube.Pod) {
	s.server, s.xds.Process, s.xds.API = server, server.Process, server.IP.String()+":10040"
}

func (s *chartScenario) run(workload, name string) *kube.Pod {
	s.Helper()
	pod, err := s.cluster.Run(s.ctx, workload, name)
	s.must(err)
	return pod
}

// exec runs xds in its own pod, as `kubectl exec` would.
func (s *chartScenario) exec(args ...string) string {
	s.Helper()
	out, err := s.server.Exec(s.ctx, append([]string{"xds"}, args...)...)
	s.must(err)
	return out
}

// awaitState waits until members have a state, and every proxy knows.
func (s *chartScenario) awaitState(state string, members ...string) {
	s.Helper()
	s.must(s.xds.WaitState(s.ctx, state, members...))
	s.awaitStatus("the proxies are synced", func(status lab.Status) bool {
		return status.Proxies.Connected > 0 && status.Proxies.Synced == status.Proxies.Connected
	})
}

func (s *chartScenario) awaitStatus(what string, holds func(lab.Status) bool) {
	s.Helper()
	s.must(lab.Until(s.ctx, func() error {
		status, err := s.xds.Status(s.ctx)
		if err == nil && !holds(status) {
			text, _ := json.Marshal(status) // it has only plain types
			err = fmt.Errorf("still waiting until %s: %s", what, text)
		}
		return err
	}))
}

// awaitProblem waits until the status has a problem with this text in it, or with "", until it has none.
func (s *chartScenario) awaitProblem(text string) {
	s.Helper()
	s.awaitStatus("the problem is "+text, func(status lab.Status) bool {
		problems := strings.Join(status.Problems, "\n")
		return strings.Contains(problems, text) && (text != "" || problems == "")
	})
}
