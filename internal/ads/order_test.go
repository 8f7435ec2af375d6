package ads

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"ringkeeper/internal/snapshot"
	"ringkeeper/test/testseed"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	onA      = "pools: {a: {members: [127.0.0.11, 127.0.0.12]}}\nsites: {www: {hosts: '*', pool: a}}"
	onB      = "pools: {b: {members: [127.0.0.11, 127.0.0.12]}}\nsites: {www: {hosts: '*', pool: b}}"
	compound = `pools: {a: {members: [127.0.0.11, 127.0.0.12]}, b: {members: [127.0.0.13]}, both: {pools: [a, b]}}
sites: {www: {hosts: '*', pool: both}}`
	table = "routes 127.0.0.1:8080"
)

// scenario runs a test on fake time under each protocol, with a proxy that is in sync with a file.
func scenario(t *testing.T, file string, test func(*testServer, *fakeEnvoy)) {
	for _, delta := range []bool{false, true} {
		t.Run(fmt.Sprint("delta=", delta), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newTestServer(t)
				p.delta = delta
				p.serve(file)
				m := p.connect("one")
				m.settle()
				test(p, m)
			})
		})
	}
}

func TestNothingIsServedBeforeTheFirstSnapshot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newTestServer(t)
		m := p.connect("early")
		m.expect()
		p.serve(onA)
		m.expect("clusters a", "endpoints a", "listeners 127.0.0.1:8080", table)
		if !m.status().Synced {
			t.Error("not synced")
		}
	})
}

func TestARenamedPoolIsMadeBeforeItIsBroken(t *testing.T) {
	scenario(t, onA, func(p *testServer, m *fakeEnvoy) {
		p.serve(onB)
		if m.status().Synced {
			t.Error("synced before it has answered")
		}
		m.expect("clusters a b", "endpoints b", table)
		if !m.status().Synced {
			t.Error("a cluster that awaits removal counts against it")
		}
		time.Sleep(27 * time.Second) // two tries of 3 s + 10 s, and a margin of 2 s
		m.expect()
		time.Sleep(time.Second)
		m.expect("clusters b", "endpoints")
	})
}

func TestHealthSendsOnePoolsEndpoints(t *testing.T) {
	scenario(t, compound, func(p *testServer, m *fakeEnvoy) {
		p.serve(compound)
		m.expect()
		p.serve(compound, "127.0.0.11:80")
		m.expect("endpoints a")
	})
}

func TestRoutesLeaveAChildBeforeItsMembersDoAndReturnAfter(t *testing.T) {
	scenario(t, compound, func(p *testServer, m *fakeEnvoy) {
		p.serve(compound, "127.0.0.13:80")
		m.expect(table, "endpoints b")
		p.serve(compound)
		m.expect("endpoints b", table)
	})
}

func TestRoutesLeaveAChildFirstAfterARestart(t *testing.T) {
	scenario(t, compound, func(p *testServer, m *fakeEnvoy) {
		p.restart()
		p.serve(compound, "127.0.0.13:80")
		m.reconnect()
		m.settle()
		if differences := m.differences(); len(differences) > 0 {
			t.Errorf("it differs in %v", differences)
		}
	})
}

func TestRoutesLeaveAChildBeforeAnEmptyRevisionReplacesIt(t *testing.T) {
	scenario(t, compound, func(p *testServer, m *fakeEnvoy) {
		edited := strings.Replace(compound, "[127.0.0.13]", "[127.0.0.13], timeouts: {connect: 1}", 1)
		p.serve(edited, "127.0.0.13:80")
		if got := m.settle(); got[0] != table || !m.status().Synced {
			t.Errorf("received %q, with status %+v", got, m.status())
		}
	})
}

func TestARejectionIsShownAndNotResent(t *testing.T) {
	scenario(t, onA, func(p *testServer, m *fakeEnvoy) {
		moved := onA + "\nlisteners: {edge: 127.0.0.1:8080, other: 127.0.0.1:81}"
		m.reject[snapshot.Listeners] = "cannot bind"
		p.serve(moved)
		m.expect("listeners 127.0.0.1:8080 127.0.0.1:81")
		if s := m.status(); s.Synced || s.Error != "listeners rejected: cannot bind" {
			t.Errorf("status is %+v", s)
		}
		p.serve(moved, "127.0.0.11:80")
		m.expect("endpoints a")

		// Envoy may have applied a part, so the old listeners are sent again.
		clear(m.reject)
		p.serve(onA, "127.0.0.11:80")
		m.expect("listeners 127.0.0.1:8080")
		if s := m.status(); !s.Synced || s.Error != "" {
			t.Errorf("status is %+v", s)
		}
	})
}

func TestRejectedRoutesKeepTheirClusters(t *testing.T) {
	scenario(t, onA, func(p *testServer, m *fakeEnvoy) {
		m.reject[snapshot.Routes] = "no"
		p.serve(onB)
		m.expect("clusters a b", "endpoints b", table)
		time.Sleep(time.Hour)
		m.expect()
	})
}

func TestASilentProxyDelaysNoOtherAndSkipsToTheNewest(t *testing.T) {
	scenario(t, onA, func(p *testServer, silent *fakeEnvoy) {
		quick := p.connect("quick")
		quick.settle()
		for i := range 50 {
			p.serve(onA, fmt.Sprintf("127.0.0.%d:80", 11+i%2))
			quick.expect("endpoints a")
		}
		silent.expect("endpoints a", "endpoints a")
	})
}

func TestARestartSendsNothing(t *testing.T) {
	scenario(t, compound, func(p *testServer, m *fakeEnvoy) {
		p.restart()
		p.serve(compound)
		m.reconnect()
		m.expect()
		if !m.status().Synced {
			t.Error("not synced")
		}
	})
}

func TestARestartOnAnotherFileKeepsTheOldClusters(t *testing.T) {
	scenario(t, onA, func(p *testServer, m *fakeEnvoy) {
		p.restart()
		p.serve(onB)
		m.reconnect()
		m.expect("clusters a b", "endpoints b", table)
		time.Sleep(unknownRoutesGrace)
		m.expect("clusters b")
	})
}

func TestAProxyThatReconnectsWhileWarmingFinishesWarming(t *testing.T) {
	scenario(t, onA, func(p *testServer, m *fakeEnvoy) {
		p.serve(onB)
		m.step()
		p.restart()
		p.serve(onA)
		m.reconnect()
		m.settle()
		time.Sleep(resubscribeTimeout)
		m.settle()
		if len(m.warming) > 0 || !m.status().Synced {
			t.Errorf("warming %v, status %+v", m.warming, m.status())
		}
	})
}

func TestAStartingProxyServesSoonWhereverItsStreamIsCut(t *testing.T) {
	for seed := range uint64(15) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := testseed.Rand(seed)
			scenario(t, compound, func(p *testServer, _ *fakeEnvoy) {
				m := p.connect("starting")
				for !m.started() && r.IntN(8) > 0 {
					m.step()
					file, down := randomFile(r)
					p.serve(file, down...)
					if r.IntN(3) > 0 {
						m.reconnect()
					}
				}
				m.settle()
				time.Sleep(resubscribeTimeout)
				m.settle()
				if len(m.routes) == 0 || !m.status().Synced {
					t.Errorf("warming %v, status %+v", m.warming, m.status())
				}
			})
		})
	}
}

// randomFile varies names, cluster settings, shape and listeners, and picks members to be down.
func randomFile(r *rand.Rand) (file string, down []string) {
	names := []string{"a", "b", "c", "d"}
	r.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	var pools []string
	for i, name := range names[:3] {
		address := fmt.Sprintf("127.0.0.%d:80", 11+i)
		pools = append(pools, fmt.Sprintf("%s: {members: [%s], timeouts: {connect: %d}}", name, address, 1+r.IntN(2)))
		if r.IntN(4) == 0 {
			down = append(down, address)
		}
	}
	pools = append(pools, fmt.Sprintf("%s: {pools: [%s, %s]}", names[3], names[0], names[1]))
	sitePool := names[2+r.IntN(2)]
	listeners := []string{"x: 127.0.0.1:81", "y: 127.0.0.1:81", "x: 127.0.0.1:81, y: 127.0.0.1:82"}
	file = fmt.Sprintf("pools: {%s}\nsites: {www: {hosts: '*', pool: %s}}\nlisteners: {%s}",
		strings.Join(pools, ", "), sitePool, listeners[r.IntN(3)])
	return file, down
}

func TestNoOrderOfEventsCostsARequest(t *testing.T) {
	for seed := range uint64(45) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := testseed.Rand(seed)
			scenario(t, onA, func(p *testServer, m *fakeEnvoy) {
				edit := func() {
					file, down := randomFile(r)
					if seed%3 == 0 { // routes then lead to empty pools too, and must not wait for them
						file = strings.ReplaceAll(file, "timeouts:", "fail_open: false, timeouts:")
					}
					p.serve(file, down...)
				}
				for range 60 {
					switch n := r.IntN(20); {
					case n < 4:
						edit()
					case n == 4:
						m.reconnect()
					case n == 5:
						p.restart()
						edit()
						m.reconnect()
					case n < 9:
						time.Sleep(time.Duration(r.IntN(40)) * time.Second)
					default:
						m.step()
					}
				}
				for range 4 {
					m.settle()
					time.Sleep(2 * unknownRoutesGrace)
				}
				m.settle()
				if differences := m.differences(); len(differences) > 0 || !m.status().Synced {
					t.Errorf("at rest it differs in %v, with status %+v", differences, m.status())
				}
			})
		})
	}
}
