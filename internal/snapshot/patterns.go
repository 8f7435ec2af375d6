package snapshot

import (
	"math"

	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"

	"ringkeeper/internal/snapshot/re2"
)

// Envoy rejects a whole listener or route table for one pattern that is over its limit, and only a
// bootstrap can raise that limit. So that any bootstrap serves, patterns are of three kinds:
//
//   - A fixed pattern is written to be under re2.DefaultLimit.
//   - A generated one grows with a value in the file, such as a glob or a list of networks.
//     If it may be over, it carries a limit of its own.
//   - One that the user wrote is held to the proxy's limit. What we add to it does not count.

// surelyLarge is the length from which a pattern is taken to be over the limit, to save parsing it.
const surelyLarge = 8 << 10

func fixedPattern(pattern string) *matcherv3.RegexMatcher {
	return &matcherv3.RegexMatcher{Regex: pattern}
}

func generatedPattern(pattern string) *matcherv3.RegexMatcher {
	matcher := &matcherv3.RegexMatcher{Regex: pattern}
	if isLarge(pattern) {
		// Envoy logs a warning for this field, so only the patterns that need it have it.
		//nolint:staticcheck // it is deprecated, and nothing else lets a control plane set the limit
		matcher.EngineType = &matcherv3.RegexMatcher_GoogleRe2{
			GoogleRe2: &matcherv3.RegexMatcher_GoogleRE2{MaxProgramSize: count(math.MaxInt32)},
		}
	}
	return matcher
}

// userPattern takes a pattern as the user wrote it, and as it is sent.
func userPattern(written, sent string) *matcherv3.RegexMatcher {
	if isLarge(written) {
		return &matcherv3.RegexMatcher{Regex: sent}
	}
	return generatedPattern(sent)
}

// respelt returns a pattern of the same kind as another, which may be nil, with a longer text.
func respelt(original *matcherv3.RegexMatcher, pattern string) *matcherv3.RegexMatcher {
	if original == nil || original.EngineType != nil {
		return generatedPattern(pattern)
	}
	return userPattern(original.Regex, pattern)
}

func isLarge(pattern string) bool {
	return len(pattern) >= surelyLarge || re2.Size(pattern) > re2.DefaultLimit
}

// matches requires a pattern to match the whole text.
func matches(pattern *matcherv3.RegexMatcher) *matcherv3.StringMatcher {
	return &matcherv3.StringMatcher{MatchPattern: &matcherv3.StringMatcher_SafeRegex{SafeRegex: pattern}}
}

// matchesWholly is matches for a fixed pattern.
func matchesWholly(pattern string) *matcherv3.StringMatcher { return matches(fixedPattern(pattern)) }

func substitute(pattern *matcherv3.RegexMatcher, substitution string) *matcherv3.RegexMatchAndSubstitute {
	return &matcherv3.RegexMatchAndSubstitute{Pattern: pattern, Substitution: substitution}
}
