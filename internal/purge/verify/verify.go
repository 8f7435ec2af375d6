// Package verify finds out whether a purge really removes a URL from each member.
//
// [Targets] (targets.go) lists whom to ask. [Run] fills each member, lets the copies age,
// purges, and asks again (probe.go, fetch.go). Pure functions then read the answers
// (response.go), judge each variant (judge.go), and name a likely cause (cause.go).
// The package keeps nothing between runs.
package verify

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/purge"
)

const (
	// parallel is how many members are asked at once.
	parallel = 16
	// refreshTime is how long a member is given to replace a stale copy in the background.
	refreshTime = time.Second
)

// Verdict says what became of a member's copy.
type Verdict string

// The verdicts.
const (
	Cleared Verdict = "cleared"
	Kept    Verdict = "kept"
	Unknown Verdict = "unknown"
)

// Report is the outcome of a run.
type Report struct {
	// Proven is set if the purge is done, and every member is Cleared.
	Proven bool `json:"proven"`
	// Purge is the status of the last purge that the run sent.
	Purge   purge.Status `json:"purge"`
	Members []Result     `json:"members"`
}

// Result is the verdict on one Target.
type Result struct {
	Pool   string `json:"pool"`
	Member string `json:"member"`
	// Forwarded is the host and URI that the member was asked for.
	Forwarded string  `json:"forwarded"`
	Verdict   Verdict `json:"verdict"`
	// Reason gives the evidence, or says why there is none.
	Reason string `json:"reason"`
	// Variants, Cause and Advice are set if the verdict is Kept.
	Variants []string `json:"variants,omitempty"`
	Cause    Cause    `json:"cause,omitempty"`
	Advice   string   `json:"advice,omitempty"`
}

// Purger purges the URL, and returns when that has ended or has taken too long.
type Purger func(context.Context) (purge.Status, error)

// Run verifies a purge at the targets. The error is that of the purger or the context.
func Run(ctx context.Context, targets []Target, send Purger) (Report, error) {
	probes := make([]*probe, len(targets))
	for i, t := range targets {
		probes[i] = newProbe(t)
	}
	tierByTier(probes, func(p *probe) { p.fill(ctx) })
	if err := sleep(ctx, settle); err != nil {
		return Report{}, err
	}
	tierByTier(probes, func(p *probe) { p.observe(ctx) })

	purged := time.Now()
	status, err := send(ctx)
	if err != nil {
		return Report{}, err
	}
	tierByTier(probes, func(p *probe) { p.check(ctx, purged) })

	if slices.ContainsFunc(probes, (*probe).keptAny) {
		if err := sleep(ctx, refreshTime); err != nil {
			return Report{}, err
		}
		tierByTier(probes, func(p *probe) { p.recheckKept(ctx) })
	}
	// Each round settles one variant of each member, so there are fewer rounds than variants.
	for status.Done && slices.ContainsFunc(probes, (*probe).hasAmbiguous) {
		purged = time.Now()
		status, err = send(ctx)
		if err != nil {
			return Report{}, err
		}
		tierByTier(probes, func(p *probe) { p.resolveOne(ctx, purged) })
	}
	return report(probes, status), ctx.Err()
}

// tierByTier calls step for each probe, beginning nearest the origin. In the other order, a front
// cache's fetch would make a shield refresh its stale copy before the shield had been seen to serve it.
func tierByTier(probes []*probe, step func(*probe)) {
	byTier := func(a, b *probe) int { return cmp.Compare(a.tier, b.tier) }
	var group errgroup.Group
	group.SetLimit(parallel)
	tier := 0
	for _, p := range slices.SortedStableFunc(slices.Values(probes), byTier) {
		if p.tier != tier {
			_ = group.Wait() // no step fails
			tier = p.tier
		}
		group.Go(func() error {
			step(p)
			return nil
		})
	}
	_ = group.Wait()
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func report(probes []*probe, status purge.Status) Report {
	r := Report{Purge: status, Members: []Result{}}
	for _, p := range probes {
		result := conclude(p.Target, p.outcomes)
		if !p.Purged && result.Verdict != Kept {
			continue // an origin
		}
		// A member that has not carried out the purge says nothing about its set-up.
		for _, m := range status.Members {
			if m.Pool == p.Pool && m.Member == p.Member && m.State != purge.Done && p.down == "" {
				result = Result{Pool: p.Pool, Member: p.Member, Forwarded: result.Forwarded, Verdict: Unknown}
				result.Reason = fmt.Sprintf("its purge is %s: %s", m.State, cmp.Or(m.Error, status.Error))
			}
		}
		r.Members = append(r.Members, result)
	}
	unproven := func(result Result) bool { return result.Verdict != Cleared }
	r.Proven = status.Done && len(r.Members) > 0 && !slices.ContainsFunc(r.Members, unproven)
	return r
}
