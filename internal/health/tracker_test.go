package health

import (
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"ringkeeper/internal/config"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	member = netip.MustParseAddrPort("127.0.0.11:6081")
	epoch  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

// poolWith returns a pool with the given settings, as YAML.
func poolWith(t testing.TB, settings string) *config.Pool {
	t.Helper()
	cfg, _, err := config.Parse("pools.yaml", []byte(`{version: 1, listeners: {edge: "127.0.0.1:8080"},
		pools: {p: {members: [127.0.0.11], `+settings+`}}, sites: {www: {hosts: "*", pool: p}}}`))
	if err != nil {
		t.Fatal(err)
	}
	return cfg.Pools["p"]
}

func targetsAt(pool *config.Pool, address netip.AddrPort) []Target {
	return ChecksOf(pool).At(Location{Address: address})
}

func tracking(pool *config.Pool) (*Tracker, []Target) {
	tracker, targets := NewTracker(nil), targetsAt(pool, member)
	tracker.Track(targets, nil)
	return tracker, targets
}

func resultOf(target Target, pass bool, at time.Time) Result {
	if pass {
		return Result{Target: target.ID, At: at, Status: 200}
	}
	return Result{Target: target.ID, At: at, Failure: "connection refused"}
}

// play records results, "+" for a pass, and returns the initial of the state after each.
func play(tracker *Tracker, pool *config.Pool, target Target, results string) (states string) {
	for i, result := range results {
		tracker.Record(resultOf(target, result == '+', epoch.Add(time.Duration(i)*time.Hour)))
		states += string(tracker.Verdict(targetsAt(pool, member)).State[0])
	}
	return states
}

func TestFallAndRise(t *testing.T) {
	for results, want := range map[string]string{
		"+--+---": "uuuuuud",
		"-+-++":   "ddddu",
	} {
		pool := poolWith(t, "checks: {fall: 3, rise: 2}")
		tracker, targets := tracking(pool)
		if got := play(tracker, pool, targets[0], results); got != want {
			t.Errorf("%s gave %s, want %s", results, got, want)
		}
	}
}

func TestEachCheckIsJudgedAlone(t *testing.T) {
	pool := poolWith(t, "checks: [{path: /a}, {path: /b}]")
	tracker, targets := tracking(pool)
	if got := play(tracker, pool, targets[0], "+") + play(tracker, pool, targets[1], "-+"); got != "cdd" {
		t.Errorf("got %s, want cdd", got)
	}
	want := Verdict{Down, "check GET /b failed: connection refused (has passed 1 of the 5 needed)", epoch, true}
	if got := tracker.Verdict(targetsAt(pool, member)); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAVerdictLastsAsLongAsItsQuestion(t *testing.T) {
	for settings, want := range map[string]State{
		"checks: {path: /a}":                       Down,
		"checks: {path: /a, interval: 1, rise: 9}": Down,
		"checks: {path: /b}":                       Checking,
		"checks: {path: /a, expect: 404}":          Checking,
		"checks: {path: /a, headers: {x: y}}":      Checking,
	} {
		pool := poolWith(t, "checks: {path: /a}")
		tracker, targets := tracking(pool)
		play(tracker, pool, targets[0], "-")
		edited := poolWith(t, settings)
		tracker.Track(targetsAt(edited, member), nil)
		if got := tracker.Verdict(targetsAt(edited, member)).State; got != want {
			t.Errorf("%s: got %s, want %s", settings, got, want)
		}
	}
}
