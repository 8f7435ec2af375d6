package verify_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/purge/verify"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/wire/wiretest"
)

const (
	frontAddress, backAddress = "127.0.0.1:80", "127.0.0.2:80"

	oneTier = `
pools: {front: {members: [{name: f, address: 127.0.0.1:80}], purge: true}}
sites: {edge: {hosts: www.test, pool: front}}`
)

// twoTiers returns a file with the pool front before the pool back.
func twoTiers(frontPurge, backPurge, siteHeaders string) string {
	return fmt.Sprintf(`
pools:
  front: {members: [{name: f, address: %s}], purge: %s}
  back: {members: [{name: b, address: %s}], purge: %s}
sites:
  edge: {hosts: www.test, listeners: edge, pool: front, headers: %s}
  inner: {hosts: www.test, listeners: inner, pool: back}`, frontAddress, frontPurge, backAddress, backPurge, siteHeaders)
}

// setup is a pool file with its members. A member that is nil refuses connections.
type setup struct {
	file        string
	front, back http.Handler
	down        []string
}

func (s setup) targets(t *testing.T, url string) ([]verify.Target, error) {
	t.Helper()
	const header = "version: 1\nlisteners: {edge: 127.0.0.1:8080, inner: 127.0.0.1:8081}\n"
	cfg, _, err := config.Parse("pools.yaml", []byte(header+s.file))
	if err != nil {
		t.Fatal(err)
	}
	var network wiretest.Network
	for address, member := range map[string]http.Handler{frontAddress: s.front, backAddress: s.back} {
		if member != nil {
			network.Serve(t, address, member)
		}
	}
	top := topology.Build(cfg, topology.Assume(s.down...), nil, time.Now())
	targets, err := verify.Targets(url, netip.MustParseAddr("127.0.0.9"), top, placement.NewLocator(top))
	for i := range targets {
		targets[i].SetDialer(&network)
	}
	return targets, err
}

// purgeCaches is a verify.Purger that reaches each member that is a cache.
func (s setup) purgeCaches(context.Context) (purge.Status, error) {
	for _, member := range []http.Handler{s.back, s.front} {
		if c, caches := member.(*cache); caches {
			c.purge()
		}
	}
	return purge.Status{Done: true}, nil
}

// run verifies a URL on fake time.
func (s setup) run(t *testing.T, send verify.Purger) (report verify.Report, err error) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		targets, targetsErr := s.targets(t, "www.test/a")
		if targetsErr != nil {
			t.Fatal(targetsErr)
		}
		report, err = verify.Run(t.Context(), targets, send)
	})
	return report, err
}

// check compares each result, as "POOL VERDICT CAUSE: REASON", with how it should begin.
func check(t *testing.T, report verify.Report, wants ...string) {
	t.Helper()
	if len(report.Members) != len(wants) {
		t.Fatalf("got %+v, want %q", report.Members, wants)
	}
	proven := true
	for i, m := range report.Members {
		got := fmt.Sprintf("%s %s %s: %s", m.Pool, m.Verdict, m.Cause, m.Reason)
		if !strings.HasPrefix(got, wants[i]) {
			t.Errorf("got %q, want %q", got, wants[i])
		}
		if kept := m.Verdict == verify.Kept; kept != (m.Advice != "") || kept != (m.Variants != nil) {
			t.Errorf("advice and variants go with a kept copy, but got %+v", m)
		}
		proven = proven && m.Verdict == verify.Cleared
	}
	if report.Proven != proven {
		t.Errorf("proven is %v for %+v", report.Proven, report.Members)
	}
}

func (s setup) want(t *testing.T, wants ...string) {
	t.Helper()
	report, err := s.run(t, s.purgeCaches)
	if err != nil {
		t.Fatal(err)
	}
	check(t, report, wants...)
}

func TestTheVerdictOnOneCache(t *testing.T) {
	varying := origin("Vary", coding)
	for name, c := range map[string]struct {
		member http.Handler
		want   string
	}{
		"Age shows a purge":     {&cache{behind: varying, copyFor: coding}, "cleared : Age fell from 2 to 0"},
		"lookups show a purge":  {&cache{evidence: showsLookups}, "cleared : X-Cache-Status shows a hit before"},
		"lookups and variants":  {&cache{evidence: showsLookups, behind: varying, copyFor: coding}, "cleared"},
		"Vary is ignored":       {&cache{evidence: showsLookups, behind: varying}, "cleared"},
		"nothing is shown":      {&cache{evidence: showsNothing}, "unknown : nothing in its answers shows a cached copy"},
		"the URL is private":    {&cache{behind: origin("Cache-Control", "private")}, "unknown : the URL is not cached, as it has"},
		"the URL soon expires":  {&cache{behind: origin("Cache-Control", "max-age=3")}, "unknown : its copy, with a lifetime of 3s"},
		"nothing is removed":    {&cache{effect: removesNothing}, "kept no_effect: Age is 2"},
		"lookups show no purge": {&cache{effect: removesNothing, evidence: showsLookups}, "kept no_effect"},
		"a soft purge":          {&cache{effect: marksStale}, "kept soft_purge"},
		"the scheme in the key": {&cache{effect: removesOne, copyFor: scheme}, "kept scheme_in_key"},
		"the scheme in the key, by lookups": {
			&cache{effect: removesOne, copyFor: scheme, evidence: showsLookups, behind: varying}, "kept scheme_in_key",
		},
		"the coding in the key": {&cache{effect: removesOne, copyFor: coding, evidence: showsLookups}, "kept encoding_in_key"},
		"one variant of several": {
			&cache{effect: removesOne, copyFor: coding, evidence: showsLookups, behind: varying}, "kept vary",
		},
		"Vary on the scheme": {&cache{effect: removesOne, copyFor: scheme, behind: origin("Vary", scheme)}, "kept vary"},
		"no server":          {nil, "unknown : connection refused"},
	} {
		t.Run(name, func(t *testing.T) { setup{file: oneTier, front: c.member}.want(t, "front "+c.want) })
	}
}

func TestAShieldIsAskedBeforeTheFrontRefreshesIt(t *testing.T) {
	shield := &cache{effect: marksStale}
	s := setup{file: twoTiers("{after: back}", "true", "[]"), front: &cache{behind: shield}, back: shield}
	s.want(t, "back kept soft_purge", "front cleared")
}

func TestACacheThatIsSentNoPurgesRefillsTheFront(t *testing.T) {
	forgotten := &cache{effect: removesNothing}
	s := setup{file: twoTiers("true", "false", "[]"), front: &cache{behind: forgotten}, back: forgotten}
	s.want(t, "back kept no_purge", "front kept refilled")
}

func TestAnOriginIsSparedAndNotReported(t *testing.T) {
	var asked atomic.Int32
	back := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { asked.Add(1) })
	setup{file: twoTiers("true", "false", "[]"), front: &cache{}, back: back}.want(t, "front cleared")
	if asked.Load() != 3 {
		t.Errorf("the origin was asked %d times, want 3", asked.Load())
	}
}

func TestEachTierIsAskedWithTheHeadersThatRulesSet(t *testing.T) {
	newsOnly := http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.Header.Get("X-Site") != "news" {
			w.Header().Set("Cache-Control", "private")
		}
	})
	shield := &cache{behind: newsOnly, copyFor: "X-Site"}
	front := &cache{behind: shield, copyFor: "X-Site"}
	s := setup{file: twoTiers("{after: back}", "true", "{set: {X-Site: news}}"), front: front, back: shield}
	s.want(t, "back cleared", "front cleared")
}

func TestAMemberThatIsDownIsNotAsked(t *testing.T) {
	member := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("it was asked") })
	setup{file: oneTier, front: member, down: []string{frontAddress}}.want(t, "front unknown : it is down")
}

func TestAMemberThatHangsIsAskedOnce(t *testing.T) {
	var asked atomic.Int32
	member := http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		asked.Add(1)
		<-req.Context().Done()
	})
	setup{file: oneTier, front: member}.want(t, "front unknown : timeout")
	if asked.Load() != 1 {
		t.Errorf("it was asked %d times", asked.Load())
	}
}

func TestAMemberIsNotBlamedForAPurgeThatItHasYetToGet(t *testing.T) {
	pending := purge.Status{Members: []purge.MemberStatus{{Pool: "front", Member: "f", State: purge.Pending, Error: "slow"}}}
	report, err := setup{file: oneTier, front: &cache{}}.run(t, func(context.Context) (purge.Status, error) { return pending, nil })
	if err != nil {
		t.Fatal(err)
	}
	check(t, report, "front unknown : its purge is pending: slow")
}

func TestAPurgeThatIsRefusedEndsTheRun(t *testing.T) {
	refusal := errors.New("refused")
	for _, accepted := range []int{0, 1} { // one shared copy takes a purge for each variant
		s := setup{file: oneTier, front: &cache{evidence: showsLookups}}
		_, err := s.run(t, func(ctx context.Context) (purge.Status, error) {
			if accepted--; accepted < 0 {
				return purge.Status{}, refusal
			}
			return s.purgeCaches(ctx)
		})
		if !errors.Is(err, refusal) {
			t.Errorf("got %v", err)
		}
	}
}

func TestACallerThatLeavesEarlyPurgesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		targets, err := setup{file: oneTier, front: &cache{}}.targets(t, "www.test/a")
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = verify.Run(ctx, targets, func(context.Context) (purge.Status, error) {
			return purge.Status{}, errors.New("it purged")
		})
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAHostOfNoSiteHasNoTargets(t *testing.T) {
	if targets, err := (setup{file: oneTier}).targets(t, "unclaimed.test/a"); err == nil {
		t.Errorf("got %+v", targets)
	}
}
