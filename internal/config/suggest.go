package config

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxSuggestionWork bounds the pairs of characters that are compared for one
// file, so that many mistakes among many names stay cheap.
const maxSuggestionWork = 20_000_000

// suggester finds what was meant by a word that is not among the right ones.
type suggester struct{ spent int }

// nearest returns the closest choice, or "" if none is close.
func (s *suggester) nearest(word string, choices []string) string {
	if s.spent > maxSuggestionWork {
		return ""
	}
	word = strings.ToLower(word)
	best := ""
	limit := min(3, 1+len(word)/4) // the largest edit distance that still counts
	for _, choice := range choices {
		s.spent++
		if max(len(choice)-len(word), len(word)-len(choice)) > limit {
			continue
		}
		s.spent += len(word) * len(choice)
		if s.spent > maxSuggestionWork {
			break
		}
		if d := levenshtein.ComputeDistance(word, strings.ToLower(choice)); d <= limit {
			best = choice
			limit = d - 1
		}
	}
	return best
}

// advise says what to write instead of word.
func (s *suggester) advise(word string, choices []string) string {
	return advice(s.nearest(word, choices), choices)
}

// Suggest says what to write instead of a word that is not among the choices.
func Suggest(word string, choices []string) string { return new(suggester).advise(word, choices) }

func advice(nearest string, choices []string) string {
	const maxListed = 24
	switch {
	case nearest != "":
		return fmt.Sprintf("did you mean %s?", quote(nearest))
	case len(choices) == 1:
		return "use " + choices[0]
	case len(choices) > maxListed:
		return fmt.Sprintf("use one of %s and %s more",
			strings.Join(choices[:maxListed], ", "), commas(len(choices)-maxListed))
	}
	return "use one of " + strings.Join(choices, ", ")
}
