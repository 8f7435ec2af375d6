package verify

import (
	"fmt"
	"net/http"
	"slices"

	"ringkeeper/internal/wire/cachestatus"
)

// Cause is the likely reason why a member kept a copy.
type Cause string

// The causes.
const (
	NoPurge   Cause = "no_purge"
	Refilled  Cause = "refilled"
	SoftPurge Cause = "soft_purge"
	Vary      Cause = "vary"
	SchemeKey Cause = "scheme_in_key"
	CodingKey Cause = "encoding_in_key"
	NoEffect  Cause = "no_effect"
)

var advice = map[Cause]string{
	NoPurge: "the pool caches the URL, but is sent no purges; give it `purge: true`",
	Refilled: "it fetched the old copy again from a cache behind it; " +
		"correct that cache, and list its pool in this pool's purge.after",
	SoftPurge: "a soft purge: the old copy is served during grace, and a tier in front would store it again; " +
		"purge hard, or with no grace",
	Vary: "it stores a copy for each value of a header in Vary, and a purge removes only one; " +
		"reduce that header with header rules, and list the values in purge.url.encodings",
	SchemeKey: "its cache key includes X-Forwarded-Proto, so a purge misses the copies that proxies ask for; " +
		`use Vary in place of the key, or give purge.url the header X-Forwarded-Proto: "{protocol}"`,
	CodingKey: "its cache key includes Accept-Encoding, so a purge removes only one copy; " +
		"take that out of the key, or list its values in purge.url.encodings",
	NoEffect: "it answers the purge with success and removes nothing; it may pass PURGE to the origin, " +
		"as Varnish's built-in VCL does, or purge under another key; see `xds cache-config`",
}

// outcome is a trial with its verdict.
type outcome struct {
	trial
	finding
	// replacedLater is set if a copy that was kept gave way to a new one with no further purge.
	replacedLater bool
}

// conclude sums up the outcomes of one target.
func conclude(t Target, outcomes []outcome) Result {
	result := Result{Pool: t.Pool, Member: t.Member, Forwarded: t.Host + t.URI}
	var kept, unknown, cleared []outcome
	for _, o := range outcomes {
		switch {
		case o.variant == likePurge:
		case o.verdict == Kept:
			kept = append(kept, o)
			result.Variants = append(result.Variants, o.variant.String())
		case o.verdict == Cleared:
			cleared = append(cleared, o)
		default:
			unknown = append(unknown, o)
		}
	}
	if len(cleared) > 0 {
		// Many sites answer one scheme with a redirect that no cache stores.
		unknown = slices.DeleteFunc(unknown, func(o outcome) bool {
			return o.uncached && o.before.status >= http.StatusMultipleChoices && o.before.status < http.StatusBadRequest
		})
	}
	switch {
	case len(kept) > 0:
		result.Verdict, result.Reason = Kept, kept[0].reason
		result.Cause = likelyCause(t, kept, outcomes)
		result.Advice = advice[result.Cause]
	case len(unknown) > 0:
		result.Verdict, result.Reason = Unknown, unknown[0].reason
		if len(cleared) > 0 {
			result.Reason = fmt.Sprintf("for %s: %s", unknown[0].variant, unknown[0].reason)
		}
	default:
		result.Verdict, result.Reason = Cleared, cleared[0].reason
	}
	return result
}

// likelyCause tells the causes apart by which variants were kept, and how.
func likelyCause(t Target, kept, all []outcome) Cause {
	if !t.Purged {
		return NoPurge
	}
	for _, o := range kept {
		lookup := o.after.lookupIn(o.statusHeader())
		if lookup == cachestatus.Miss {
			return Refilled
		}
		if lookup == cachestatus.Stale || o.replacedLater {
			return SoftPurge
		}
	}
	cause := NoEffect
	for _, k := range kept {
		for _, other := range all {
			sameScheme := other.variant.scheme == k.variant.scheme
			sameCoding := other.variant.coding == k.variant.coding
			switch {
			case other.verdict != Cleared:
			case sameScheme && k.before.variesOn(acceptEncoding), sameCoding && k.before.variesOn(forwardedProto):
				return Vary
			case sameScheme:
				return CodingKey
			case sameCoding:
				cause = SchemeKey
			}
		}
	}
	return cause
}

func (r response) variesOn(name string) bool { return slices.Contains(r.list("Vary"), name) }
