package e2e

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ringkeeper/test/lab"
)

// scenario is one test's lab, server and Envoy. Its methods fail the test rather
// than return errors, so they belong on the test's own goroutine.
type scenario struct {
	*testing.T
	ctx context.Context
	lab *lab.Lab
	xds *lab.Server
	// envoy is the proxy that serve starts, and edge the default listener's address.
	envoy *lab.Envoy
	edge  string
	// expectsNACK is set by a test that expects Envoy to reject (NACK) an update.
	expectsNACK bool

	// ended lists the processes that the test expects to have exited.
	ended []*lab.Process
}

// newScenario makes the test parallel, and starts nothing.
func newScenario(t *testing.T) *scenario {
	t.Helper()
	if testing.Short() {
		t.Skip("needs Envoy")
	}
	t.Parallel()
	s := &scenario{T: t, ctx: t.Context()}
	s.must(declareInputs())
	var err error
	s.lab, err = lab.New()
	s.must(err)
	t.Cleanup(s.finish)
	s.xds, err = s.lab.NewServer(xdsBinary)
	s.must(err)
	s.edge = s.lab.Addr()
	return s
}

// onBothProtocols runs a scenario under the state-of-the-world protocol, and under delta.
func onBothProtocols(t *testing.T, test func(*scenario)) {
	t.Parallel()
	for name, flags := range map[string][]string{"sotw": nil, "delta": {"--delta"}} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t)
			s.xds.BootstrapFlags = flags
			test(s)
		})
	}
}

// finish makes the checks that every scenario shares.
func (s *scenario) finish() {
	defer s.lab.Close()
	for _, p := range s.lab.Processes() {
		if !p.Running() && !slices.Contains(s.ended, p) {
			s.Errorf("%s exited unexpectedly, with code %d", p.Name, p.ExitCode())
		}
	}
	if p := s.xds.Process; p != nil && p.Running() {
		if err := p.Stop(); err != nil || p.ExitCode() != 0 {
			s.Errorf("on SIGTERM xds ended with code %d (%v), want 0", p.ExitCode(), err)
		}
	}
	for _, p := range s.lab.Processes() {
		if strings.Contains(p.Log(), "WARNING: DATA RACE") {
			s.Errorf("%s has a data race", p.Name)
		}
		if strings.Contains(p.Log(), " rejected: ") && !s.expectsNACK {
			s.Errorf("the log of %s shows a rejected update", p.Name)
		}
	}
	if !s.Failed() {
		return
	}
	file, _ := os.ReadFile(s.xds.File) // a test may have removed it
	s.Logf("pool file:\n%.4000s", file)
	for _, p := range s.lab.Processes() {
		s.Logf("log of %s, pid %d:\n%s", p.Name, p.PID(), p.Log())
	}
}

func (s *scenario) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// equal reports an error unless got and want are deeply equal. Nil and empty slices
// or maps are equal, and errors are compared with errors.Is.
func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateErrors()); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func (s *scenario) contains(what, got, want string) {
	s.Helper()
	if !strings.Contains(got, want) {
		s.Errorf("%s: got %q, want it to contain %q", what, got, want)
	}
}

// settle is the barrier between a change and what is asserted of it; see lab.Server.Settle.
// The methods that make a change call it themselves.
func (s *scenario) settle() {
	s.Helper()
	s.must(s.xds.Settle(s.ctx))
}

// until waits for a condition.
func (s *scenario) until(what string, holds func() bool) {
	s.Helper()
	s.must(lab.Until(s.ctx, func() error {
		if !holds() {
			return fmt.Errorf("still waiting until %s", what)
		}
		return nil
	}))
}

// members starts n members, named prefix1 to prefixN.
func (s *scenario) members(prefix string, n int) []*lab.Member {
	s.Helper()
	members, err := s.lab.Members(prefix, n)
	s.must(err)
	return members
}

func (s *scenario) member(name string) *lab.Member {
	s.Helper()
	m, err := s.lab.Member(name)
	s.must(err)
	return m
}

// serve starts xds on a file and one Envoy, and returns the file's text.
func (s *scenario) serve(parts ...part) string {
	s.Helper()
	text := s.file(parts...)
	s.must(s.xds.Save(text))
	s.start()
	s.envoy = s.proxy("default")
	return text
}

// proxy starts an Envoy in a group, and settles. Envoys that share
// a listener share its port, so give each group a listener of its own.
func (s *scenario) proxy(group string) *lab.Envoy {
	s.Helper()
	e, err := s.xds.Envoy(s.ctx, envoyBinary, "envoy-"+group, group, "--concurrency", "2")
	s.must(err)
	s.settle()
	return e
}

// edit saves a file, settles, and returns its text.
func (s *scenario) edit(parts ...part) string {
	s.Helper()
	text := s.file(parts...)
	s.must(s.xds.Apply(s.ctx, text))
	return text
}

// start starts xds and settles, so the Envoys that are running have reconnected.
func (s *scenario) start() {
	s.Helper()
	s.must(s.xds.Start(s.ctx))
	s.settle()
}

// kill sends SIGKILL to xds.
func (s *scenario) kill() {
	s.Helper()
	s.killProcess(s.xds.Process)
}

// killProcess sends SIGKILL to a process, which must be running.
func (s *scenario) killProcess(p *lab.Process) {
	s.Helper()
	if !p.Running() {
		s.Fatalf("%s has already ended", p.Name)
	}
	s.ended = append(s.ended, p)
	p.Kill()
}

// stop sends SIGTERM to a process, which must exit with code 0.
func (s *scenario) stop(p *lab.Process) {
	s.Helper()
	s.ended = append(s.ended, p)
	s.must(p.Stop())
	equal(s, "exit code on SIGTERM", p.ExitCode(), 0)
}

// await waits until the members are in a state, and settles.
func (s *scenario) await(state string, members ...*lab.Member) {
	s.Helper()
	s.must(s.xds.WaitState(s.ctx, state, lab.Names(members...)...))
}

// awaitAllUp is for files with short probe timeouts, under which a member may start as down on a busy machine.
func (s *scenario) awaitAllUp() {
	s.Helper()
	pools, err := s.xds.Pools(s.ctx)
	s.must(err)
	var names []string
	for _, p := range pools {
		for _, m := range p.Members {
			names = append(names, m.Name)
		}
	}
	s.must(s.xds.WaitState(s.ctx, "up", names...))
}

// failChecks makes members fail their checks while they go on serving, and awaits the verdict.
func (s *scenario) failChecks(members ...*lab.Member) {
	s.Helper()
	setMode(lab.Sick, members...)
	s.await("down", members...)
}

// restore restarts members that are dead, makes them pass their checks, and awaits the verdict.
func (s *scenario) restore(members ...*lab.Member) {
	s.Helper()
	setMode(lab.Healthy, members...)
	for _, m := range members {
		s.must(m.Revive())
	}
	s.await("up", members...)
}

func (s *scenario) status() lab.Status {
	s.Helper()
	status, err := s.xds.Status(s.ctx)
	s.must(err)
	return status
}

// poolStatus returns a pool as /v1/pools shows it.
func (s *scenario) poolStatus(name string) lab.Pool {
	s.Helper()
	pools, err := s.xds.Pools(s.ctx)
	s.must(err)
	return find(s, pools, name, func(p lab.Pool) string { return p.Name })
}

// verdict returns a member as /v1/pools shows it.
func (s *scenario) verdict(pool string, m *lab.Member) lab.Verdict {
	s.Helper()
	return find(s, s.poolStatus(pool).Members, m.Name, func(v lab.Verdict) string { return v.Name })
}

// proxyStatus returns an Envoy as /v1/proxies shows it.
func (s *scenario) proxyStatus(e *lab.Envoy) lab.Proxy {
	s.Helper()
	proxies, err := s.xds.Proxies(s.ctx)
	s.must(err)
	return find(s, proxies, e.Name, func(p lab.Proxy) string { return p.ID })
}

// stats returns the counters of s.envoy that match a pattern, of which there must be some.
func (s *scenario) stats(pattern string) lab.Stats {
	s.Helper()
	stats, err := s.envoy.Stats(s.ctx, pattern)
	s.must(err)
	if len(stats) == 0 {
		s.Fatalf("Envoy has no counter like %s", pattern)
	}
	return stats
}

// find returns the item with a name, and fails the test if there is none.
func find[T any](s *scenario, list []T, name string, nameOf func(T) string) T {
	s.Helper()
	i := slices.IndexFunc(list, func(item T) bool { return nameOf(item) == name })
	if i < 0 {
		s.Fatalf("%s is not among %+v", name, list)
	}
	return list[i]
}

func setMode(mode lab.Mode, members ...*lab.Member) {
	for _, m := range members {
		m.Set(mode)
	}
}

// total adds up a count, such as (*lab.Member).Requests.
func total(count func(*lab.Member) int, members ...*lab.Member) (sum int) {
	for _, m := range members {
		sum += count(m)
	}
	return sum
}

// run runs a command against the server, which must succeed, settles, and returns its output.
func (s *scenario) run(args ...string) string {
	s.Helper()
	out := s.output(args...)
	s.settle()
	return out
}

// output is like run, but does not settle.
func (s *scenario) output(args ...string) string {
	s.Helper()
	out, err := lab.Output(s.ctx, "", xdsBinary, append(args, "--api", s.xds.API)...)
	s.must(err)
	return out
}

// dns starts a DNS server with these records, for xds to use.
func (s *scenario) dns(records ...string) *lab.DNS {
	s.Helper()
	server, err := s.lab.DNS()
	s.must(err)
	s.must(server.Set(records...))
	s.xds.Flags = append(s.xds.Flags, "--dns", server.Addr)
	return server
}
