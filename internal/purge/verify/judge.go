package verify

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/wire/cachestatus"
)

// settle is how long copies are left to age before the purge. Age and Date count whole
// seconds, so it takes over two to tell an old copy from a new one.
const settle = 2100 * time.Millisecond

// trial is the evidence on one variant at one member.
type trial struct {
	variant variant
	// first fills the cache, before comes at least settle later, and after follows the purge.
	first, before, after response
	// purged is when the purge was submitted.
	purged time.Time
	// mayBeRefilled is set if the request for another variant, made since the purge, may have
	// stored a copy that also serves this one. A bare hit then says nothing.
	mayBeRefilled bool
}

// finding is the verdict on one trial.
type finding struct {
	verdict Verdict
	// reason gives the evidence, or says what is lacking.
	reason string
	// uncached is set if nothing showed a copy before the purge.
	uncached bool
	// ambiguous is set if another purge, with this variant requested first, would decide.
	ambiguous bool
}

func found(verdict Verdict, format string, values ...any) finding {
	return finding{verdict: verdict, reason: fmt.Sprintf(format, values...)}
}

// judge decides whether a copy outlived the purge. Cleared needs evidence both that the
// member had a copy, and that it answered with another afterwards.
func (t trial) judge() finding {
	for _, r := range []response{t.first, t.before, t.after} {
		if r.failure != "" {
			return found(Unknown, "%s", r.failure)
		}
		if r.status >= http.StatusInternalServerError {
			return found(Unknown, "it answered with status %d", r.status)
		}
	}
	if !t.wasCached() {
		return finding{verdict: Unknown, reason: t.whyUncached(), uncached: true}
	}
	f := t.compare()
	if f.verdict == Cleared && t.mayHaveExpired() {
		return found(Unknown, "its copy, with a lifetime of %s, may have expired by itself; try again, "+
			"or use a URL that lives longer", t.before.lifetime())
	}
	return f
}

// compare looks at the strongest evidence that the member gives.
func (t trial) compare() finding {
	if f, decided := t.compareAges(); decided {
		return f
	}
	if name := t.storedHeader(); name != "" && t.after.last(name) != "" {
		if t.after.last(name) == t.before.last(name) {
			return found(Kept, "%s is that of the old copy", name)
		}
		return found(Cleared, "%s is new", name)
	}
	name := t.statusHeader()
	lookup := t.after.lookupIn(name)
	if lookup == cachestatus.Miss {
		return found(Cleared, "%s shows a hit before the purge and a miss after it", name)
	}
	if validator := t.changedValidator(); validator != "" {
		return found(Cleared, "%s changed", validator)
	}
	switch {
	case lookup == cachestatus.Unstated:
		return found(Unknown, "its answer after the purge does not show whether it is the old copy")
	case lookup == cachestatus.Hit && t.mayBeRefilled:
		return finding{verdict: Unknown, reason: "its hit may be on a copy stored since the purge", ambiguous: true}
	}
	return found(Kept, "%s shows a hit after the purge", name)
}

// compareAges decides by Age, if the member keeps that up to date.
func (t trial) compareAges() (f finding, decided bool) {
	after, present := t.after.age()
	if !present || !t.ageAdvances() {
		return finding{}, false
	}
	before, _ := t.before.age()
	sincePurge := t.after.received.Sub(t.purged)
	switch {
	case t.ageMayCountFetchTwice(after, sincePurge):
		return finding{}, false
	case after > sincePurge+time.Second: // a clock of whole seconds can add one
		return found(Kept, "Age is %.0f, %.1f s after the purge", after.Seconds(), sincePurge.Seconds()), true
	case after < before+t.after.sent.Sub(t.before.received).Truncate(time.Second):
		return found(Cleared, "Age fell from %.0f to %.0f", before.Seconds(), after.Seconds()), true
	}
	return finding{}, false
}

// ageMayCountFetchTwice reports whether an Age that seems too high is that of a copy dated after the
// purge. RFC 2616, which Traffic Server follows, adds a fetch's duration to an age that already includes it.
func (t trial) ageMayCountFetchTwice(age, sincePurge time.Duration) bool {
	date, err := http.ParseTime(t.after.header.Get("Date"))
	isNew := err == nil && t.repeated("Date") && !date.Before(t.purged.Truncate(time.Second))
	longestFetch := sincePurge.Truncate(time.Second) + time.Second
	return isNew && t.statusHeader() != cachestatus.Varnish && age > longestFetch && age <= 2*longestFetch
}

// ageAdvances reports whether Age counts the copy's time in the member. nginx sends
// no Age of its own, but repeats one that it stored.
func (t trial) ageAdvances() bool {
	first, _ := t.first.age()
	before, _ := t.before.age()
	return before > first
}

// storedHeader returns a header that differs for each fetch, but that the member repeated
// before the purge. It was therefore stored with the copy, and identifies it.
func (t trial) storedHeader() string {
	for _, name := range []string{cachestatus.Varnish, "Date"} {
		if t.repeated(name) {
			return name
		}
	}
	return ""
}

func (t trial) repeated(name string) bool {
	return t.before.last(name) != "" && t.before.last(name) == t.first.last(name)
}

// statusHeader returns the header in which the member states its lookups, or "". A response can
// also carry those of the caches behind, so one that showed a hit is preferred.
func (t trial) statusHeader() string {
	var hit, stated string
	for _, name := range cachestatus.Headers {
		lookup := t.before.lookupIn(name)
		switch {
		case lookup == cachestatus.Unstated:
		case name == cachestatus.Varnish && t.repeated(name): // that of a Varnish behind
		case name == cachestatus.Varnish:
			return name
		case lookup != cachestatus.Miss:
			hit = cmp.Or(hit, name)
		default:
			stated = name
		}
	}
	return cmp.Or(hit, stated)
}

func (t trial) wasCached() bool {
	name := t.statusHeader()
	lookup := t.before.lookupIn(name)
	if name == cachestatus.Varnish { // any Age or Date on a miss is that of the tier behind
		return lookup == cachestatus.Hit
	}
	return lookup == cachestatus.Hit || lookup == cachestatus.Stale || t.ageAdvances() || t.storedHeader() != ""
}

func (t trial) whyUncached() string {
	const advice = "; use a URL that it caches"
	for _, directive := range t.before.list("Cache-Control") {
		if slices.Contains([]string{"no-store", "no-cache", "private", "max-age=0", "s-maxage=0"}, directive) {
			return "the URL is not cached, as it has Cache-Control: " + directive + advice
		}
	}
	switch {
	case t.before.header.Get("Set-Cookie") != "":
		return "the URL is not cached, as it sets a cookie" + advice
	case t.statusHeader() != "":
		return fmt.Sprintf("the URL (status %d) is not cached, or only for a moment%s", t.before.status, advice)
	}
	return "nothing in its answers shows a cached copy; " +
		"on nginx, set `add_header X-Cache-Status $upstream_cache_status always`"
}

// changedValidator returns a validator that differs after the purge, or "".
func (t trial) changedValidator() string {
	for _, name := range []string{"ETag", "Last-Modified"} {
		// A cache that compresses a response weakens its ETag.
		before := strings.TrimPrefix(t.before.header.Get(name), "W/")
		after := strings.TrimPrefix(t.after.header.Get(name), "W/")
		if before != "" && after != "" && before != after {
			return name
		}
	}
	return ""
}

// mayHaveExpired reports whether the copy's lifetime ended during the trial. A copy that was
// past its lifetime throughout is in a cache that sets its own.
func (t trial) mayHaveExpired() bool {
	lifetime := t.before.lifetime()
	first, _ := t.first.age()
	before, _ := t.before.age()
	oldest := max(before+t.after.received.Sub(t.before.sent), t.after.received.Sub(t.first.sent))
	return min(first, before) < lifetime && oldest+time.Second >= lifetime
}
