package topology

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/test/testseed"
)

func init() { testseed.SeedRapid() }

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// states gives a state by the last number of an address. The rest are up.
type states map[int]health.State

func (s states) facts() Facts {
	return Facts{Verdict: func(_ *config.Pool, location health.Location) health.Verdict {
		if state, ok := s[int(location.Address.Addr().As4()[3])]; ok {
			return health.Verdict{State: state}
		}
		return health.Unchecked()
	}}
}

func parse(t testing.TB, pools string, routed ...string) *config.Config {
	t.Helper()
	file := "version: 1\nlisteners: {edge: 127.0.0.1:8080}\npools: {" + pools + "}\nsites:\n"
	for _, pool := range routed {
		file += fmt.Sprintf("  %s: {hosts: %s.example, pool: %s}\n", pool, pool, pool)
	}
	cfg, _, err := config.Parse("pools.yaml", []byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// serving writes who gets a pool's requests, with "!" first if it has failed open.
func serving(p *Pool) string {
	var names []string
	if p.FailedOpen {
		names = append(names, "!")
	}
	for _, endpoint := range p.Serving {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(endpoint.Name, "127.0.0."), ":80"))
	}
	for _, child := range p.Children {
		names = append(names, child.Name)
	}
	return strings.Join(names, " ")
}

const family = "a: {members: [127.0.0.1, 127.0.0.2]}, b: {members: [127.0.0.3]}, "

func TestWhoServes(t *testing.T) {
	down, checking := health.Down, health.Checking
	for name, c := range map[string]struct {
		parent string
		routed []string
		facts  states
		want   []string // of a, b and p
	}{
		"all up":          {"", nil, nil, []string{"1 2", "3", "a b"}},
		"one unchecked":   {"", nil, states{1: checking}, []string{"2", "3", "a b"}},
		"a dead child":    {"", nil, states{3: down}, []string{"1 2", "", "a"}},
		"all dead":        {"", nil, states{1: down, 2: checking, 3: down}, []string{"! 1 2", "! 3", "! a b"}},
		"all dead, shut":  {"fail_open: false,", nil, states{1: down, 2: down, 3: down}, []string{"", "", ""}},
		"used on its own": {"", []string{"b"}, states{3: down}, []string{"1 2", "! 3", "a"}},
	} {
		top := Build(parse(t, family+"p: {"+c.parent+" pools: [a, b]}", append(c.routed, "p")...), c.facts.facts(), nil, epoch)
		if got := []string{serving(top.Pools["a"]), serving(top.Pools["b"]), serving(top.Pools["p"])}; !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestUpdateEqualsBuildAndSparesOtherPools(t *testing.T) {
	const others = "c: {members: [127.0.0.4]}, p: {pools: [a, b]}, q: {pools: [b, c], fail_open: false}, " +
		"z: {members: [127.0.0.9]}"
	cfg := parse(t, family+others, "p", "q", "z")
	rapid.Check(t, func(t *rapid.T) {
		facts := states{}
		top := Build(cfg, facts.facts(), nil, epoch)
		for range 12 {
			n := rapid.IntRange(1, 4).Draw(t, "member")
			facts[n] = rapid.SampledFrom([]health.State{health.Up, health.Down}).Draw(t, "state")
			next := top.Update(map[string]bool{"?aabc"[n : n+1]: true}, facts.facts(), epoch)
			for name, want := range Build(cfg, facts.facts(), nil, epoch).Pools {
				if diff := cmp.Diff(serving(want), serving(next.Pools[name])); diff != "" {
					t.Fatalf("pool %s: %s", name, diff)
				}
			}
			if next.Pools["z"] != top.Pools["z"] {
				t.Fatal("an untouched pool was made anew")
			}
			top = next
		}
	})
}

func TestANewCheckUnseatsNobody(t *testing.T) {
	cfg := parse(t, family, "a")
	before := Build(cfg, states{2: health.Down}.facts(), nil, epoch)
	after := Build(cfg, states{1: health.Checking, 2: health.Checking}.facts(), before, epoch.Add(time.Hour))
	if got := serving(after.Pools["a"]); got != "1" {
		t.Errorf("serving %q, want only the member that was up", got)
	}
	if since := after.Pools["a"].Members[0].Since; !since.Equal(epoch) {
		t.Errorf("up since %v, want %v", since, epoch)
	}
}

func TestReadiness(t *testing.T) {
	cfg := parse(t, family+"p: {pools: [a, b]}, idle: {members: [127.0.0.9]}", "p")
	for want, all := range map[Readiness][]states{
		AllChecked:    {{}, {1: health.Down, 2: health.Down, 3: health.Down}},
		SomeUnchecked: {{1: health.Checking}, {3: health.Checking}, {9: health.Checking}},
		OnlyUnchecked: {{1: health.Down, 2: health.Down, 3: health.Checking}},
	} {
		for _, facts := range all {
			if got := Build(cfg, facts.facts(), nil, epoch).Readiness(); got != want {
				t.Errorf("%v: got %d, want %d", facts.facts(), got, want)
			}
		}
	}
}

func TestStandbysComeBeforeFailingOpen(t *testing.T) {
	cfg := parse(t, "p: {members: [127.0.0.1, 127.0.0.2, 127.0.0.3], standby: [127.0.0.8, 127.0.0.9], min_up: 2}", "p")
	down := health.Down
	for want, c := range map[string]struct {
		facts   states
		drained string
	}{
		"2 3":       {states{1: down}, ""},
		"8 9":       {states{1: down}, "127.0.0.2:80"},
		"9":         {states{1: down, 2: down, 8: down}, ""},
		"! 1 2 3 8": {states{1: down, 2: down, 8: down}, "127.0.0.9:80"},
	} {
		facts := c.facts.facts()
		facts.Drains = map[Ref]Drain{{"p", c.drained}: {}}
		if got := serving(Build(cfg, facts, nil, epoch).Pools["p"]); got != want {
			t.Errorf("%v: got %q, want %q", c, got, want)
		}
	}
}
