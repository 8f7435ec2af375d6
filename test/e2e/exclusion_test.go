package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ringkeeper/test/lab"
)

const ejections = `^cluster\.main\.outlier_detection\.ejections_enforced_total$`

func TestFailedRequestsExcludeAMemberUntilItRecovers(t *testing.T) {
	for name, fail := range map[string]func(*lab.Member){
		"refuse": (*lab.Member).Die,
		"reset":  func(m *lab.Member) { m.Set(lab.Reset) },
		"hang":   func(m *lab.Member) { m.Set(lab.Hang) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t)
			m := s.members("m", 4)
			s.serve(pool("main", m, recovering, "timeouts: {receive: 4s}"))
			s.checkMoves("exclusion", m[:1], func() {
				fail(m[0])
				s.await("down", m[0])
			})
			s.contains("reason", s.verdict("main", m[0]).Reason, "excluded")
			s.checkMoves("recovery", m[:1], func() { s.restore(m[0]) })
		})
	}
}

// ejectsLocally reports whether the proxy enforces its own outlier detection.
func (s *scenario) ejectsLocally() bool {
	var runtime struct{ Entries map[string]any }
	s.must(s.envoy.Get(s.ctx, "/runtime", &runtime))
	return runtime.Entries["outlier_detection.enforcing_consecutive_5xx"] == nil
}

func TestAProxyEjectsOnItsOwnOnlyWithoutXDS(t *testing.T) { onBothProtocols(t, ejectsOnlyWithoutXDS) }

func ejectsOnlyWithoutXDS(s *scenario) {
	m := s.members("m", 2)
	s.serve(pool("main", m))
	key, _ := s.ownedBy(m[0])
	s.kill()
	s.until("the runtime layer has expired", s.ejectsLocally)
	try := func(mode lab.Mode, n int) {
		m[0].Set(mode)
		for range n {
			equal(s, "status", s.send(key).Status, http.StatusOK)
		}
	}
	try(lab.Reset, 2)
	try(lab.Healthy, 1)
	try(lab.Reset, 2)
	equal(s, "tries at the member", m[0].Requests(), 5)
	equal(s, "ejections, as a success came between", s.stats(ejections).Sum(), 0)

	try(lab.Reset, 1)
	s.until("it is ejected", func() bool { return s.stats(ejections).Sum() == 1 })
	m[0].Set(lab.Healthy)
	s.start()
	s.until("xds has turned ejection off again", func() bool { return !s.ejectsLocally() })
	s.until("the proxy tries it again", func() bool { return s.send(key).Member() == m[0].Name })
}

func TestErrorResponsesAndStalledBodiesExcludeNobody(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	s.serve(pool("main", m, "timeouts: {idle: 2s}"))
	key, _ := s.ownedBy(m[0])
	m[0].Handle(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	for range 10 {
		equal(s, "answered by", s.send(key).Member(), m[0].Name)
	}
	m[0].Set(lab.Stall)
	for range 3 {
		if response, err := lab.Send(s.ctx, s.edge, key); err == nil {
			s.Errorf("a stalled body came whole: %+v", response)
		}
	}
	equal(s, "ejections", s.stats(ejections).Sum(), 0)
	equal(s, "state", s.verdict("main", m[0]).State, "up")
}

func TestAPoolWideFailureEjectsNobodyWithXDSAndAThirdWithout(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 6)
	s.serve(pool("main", m, recovering))
	for _, member := range m { // as if the origin behind them had failed
		member.Handle(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	}
	ejected := func() int {
		for _, key := range keys(30) {
			s.send(key)
		}
		return s.stats(`^cluster\.main\.outlier_detection\.ejections_active$`).Sum()
	}
	s.until("every member has been suspected", func() bool {
		equal(s, "ejected", ejected(), 0)
		return !slices.ContainsFunc(m, func(m *lab.Member) bool { return m.Probes() == 0 })
	})
	s.await("up", m...)

	s.kill()
	s.until("the runtime layer has expired", s.ejectsLocally)
	s.until("a third is ejected", func() bool { return ejected() >= 2 })
	equal(s, "at most a third is ejected", ejected() <= 2, true)
}

func TestOriginLog(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	path := filepath.Join(s.lab.Dir, "origin.log")
	s.dns("a.test. 1 A " + m[1].IP())
	s.xds.Flags = append(s.xds.Flags, "--origin-log", path)
	s.serve(pool("main", m[0], entry(fmt.Sprintf("a.test:%d", m[1].Port())), recovering,
		"checks: [{path: /loud, interval: 100ms, timeout: 20s, fall: 1000}, {path: /quiet, log: false}]"))
	logged := func(wants ...string) {
		for _, want := range wants {
			s.until("the log has "+want, func() bool {
				text, _ := os.ReadFile(path) // not there at once after a rotation
				if strings.Contains(string(text), "/quiet") {
					s.Fatalf("a check with log: false is logged:\n%s", text)
				}
				for line := range strings.Lines(string(text)) {
					var l struct{ Event, Address, Name, Proxy, Error string }
					if json.Unmarshal([]byte(line), &l) != nil {
						continue
					}
					words := strings.Fields(fmt.Sprintln(l.Event, l.Address, l.Name, l.Proxy, l.Error))
					if strings.Join(words, " ") == want {
						return true
					}
				}
				return false
			})
		}
	}
	m[0].Die()
	s.owners(keys(50))
	logged("dns a.test", "probe "+m[1].Addr, "failed_try "+m[0].Addr+" envoy-default connect failure",
		"recovery "+m[0].Addr+" connection refused")

	s.must(os.Rename(path, path+".1"))
	s.must(syscall.Kill(s.xds.PID(), syscall.SIGHUP))
	logged("probe " + m[1].Addr)
}
