package hot

import (
	"cmp"
	"slices"

	"ringkeeper/internal/topology"
)

// takeover is how many times as busy as a spread URL another must be to take its place.
// The margin keeps two URLs with about the same share from taking turns.
const takeover = 2

// Choose returns the URLs that a pool should spread, given those that it spreads now, oldest first,
// and what Measure found. It adds the hot ones, and keeps the busiest where there are too many.
func Choose(spread []topology.HotURL, measured []URL) []topology.HotURL {
	shares := map[topology.HotURL]float64{}
	for _, u := range measured {
		shares[u.HotURL] = u.Share
	}
	busiestFirst := func(a, b topology.HotURL) int { return cmp.Compare(shares[b], shares[a]) }

	chosen := slices.Clone(spread)
	slices.SortStableFunc(chosen, busiestFirst)
	chosen = chosen[:min(len(chosen), topology.MaxSpread)] // replicas may together have chosen too many
	for _, u := range measured {
		if u.Heat != Hot || slices.Contains(chosen, u.HotURL) {
			continue
		}
		if len(chosen) < topology.MaxSpread {
			chosen = append(chosen, u.HotURL)
		} else if last := len(chosen) - 1; u.Share > takeover*shares[chosen[last]] {
			chosen[last] = u.HotURL
		}
		slices.SortStableFunc(chosen, busiestFirst)
	}
	return chosen
}
