package verify

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"ringkeeper/internal/wire/cachestatus"
)

// probe gathers the evidence on one target. One goroutine uses it at a time.
type probe struct {
	Target
	// outcomes has an entry for each variant.
	outcomes []outcome
	// unseenCoding is the member's lookup for a coding that nobody had asked for. A hit shows that it
	// ignores Vary. It is tried only if the response varies on Accept-Encoding, and lookups are the only evidence.
	unseenCoding cachestatus.Result
	// failure is why the member gave no answer. It is then asked no more.
	failure string
}

func newProbe(t Target) *probe {
	p := &probe{Target: t, failure: t.down}
	asked := variants
	if !t.Purged { // one is enough to notice a cache, and spares an origin
		asked = []variant{{"https", "gzip"}}
	}
	for _, v := range asked {
		p.outcomes = append(p.outcomes, outcome{trial: trial{variant: v}})
	}
	return p
}

func (p *probe) ask(ctx context.Context, v variant) response {
	if p.failure != "" {
		return response{failure: p.failure}
	}
	r := p.fetch(ctx, p.headers[v])
	if v != likePurge { // a member may refuse what no proxy sends
		p.failure = r.failure
	}
	return r
}

// fill has the member store each variant.
func (p *probe) fill(ctx context.Context) {
	for i := range p.outcomes {
		o := &p.outcomes[i]
		o.first = p.ask(ctx, o.variant)
	}
}

// observe records the copies as they are before the purge.
func (p *probe) observe(ctx context.Context) {
	for i := range p.outcomes {
		o := &p.outcomes[i]
		o.before = p.ask(ctx, o.variant)
	}
	// Where hit or miss is the only evidence, it matters which variants share a copy.
	for _, o := range p.outcomes {
		onlyLookups := o.wasCached() && !o.ageAdvances() && o.storedHeader() == ""
		if p.Purged && onlyLookups && o.before.variesOn(acceptEncoding) {
			p.unseenCoding = p.askUnseenCoding(ctx, o.variant.scheme).lookupIn(o.statusHeader())
			return
		}
	}
}

func (p *probe) askUnseenCoding(ctx context.Context, scheme string) response {
	header := p.headers[variant{scheme: scheme}].Clone()
	header.Set(acceptEncoding, "identity, x-"+rand.Text())
	return p.fetch(ctx, header)
}

// check judges each variant after the purge.
func (p *probe) check(ctx context.Context, purged time.Time) {
	// nginx finds its other variants through the first that it stored. If the purge removed that one,
	// they are hidden until some request takes its place, so let it be one that is not judged.
	if p.unseenCoding == cachestatus.Miss {
		p.askUnseenCoding(ctx, "http")
		p.askUnseenCoding(ctx, "https")
	}
	for i := range p.outcomes {
		o := &p.outcomes[i]
		o.purged = purged
		o.after = p.ask(ctx, o.variant)
		o.mayBeRefilled = slices.ContainsFunc(p.outcomes[:i], func(earlier outcome) bool {
			return earlier.verdict != Kept && p.mayShareCopy(earlier.variant, o.variant, o.before)
		})
		o.finding = o.judge()
	}
}

// mayShareCopy reports whether one copy, of which r is a response, can serve both variants.
func (p *probe) mayShareCopy(a, b variant, r response) bool {
	// A header rule can make two variants the same request.
	first, second := p.headers[a], p.headers[b]
	separates := func(name string) bool { return first.Get(name) != second.Get(name) }
	return p.unseenCoding == cachestatus.Hit || !slices.ContainsFunc(r.list("Vary"), separates)
}

func (p *probe) keptAny() bool {
	return slices.ContainsFunc(p.outcomes, func(o outcome) bool { return o.verdict == Kept })
}

// recheckKept asks again for each copy that was kept. If it is gone, it was being served during grace.
func (p *probe) recheckKept(ctx context.Context) {
	for i := range p.outcomes {
		o := &p.outcomes[i]
		if o.verdict == Kept {
			later := o.trial
			later.after = p.ask(ctx, o.variant)
			o.replacedLater = later.judge().verdict == Cleared
		}
	}
}

func needsRound(o outcome) bool { return o.ambiguous && o.variant != likePurge }

func (p *probe) hasAmbiguous() bool { return slices.ContainsFunc(p.outcomes, needsRound) }

// resolveOne judges an ambiguous variant by asking for it alone after another purge.
func (p *probe) resolveOne(ctx context.Context, purged time.Time) {
	i := slices.IndexFunc(p.outcomes, needsRound)
	if i < 0 {
		return
	}
	o := &p.outcomes[i]
	o.purged = purged
	o.after = p.ask(ctx, o.variant)
	o.mayBeRefilled = false
	o.finding = o.judge()
}
