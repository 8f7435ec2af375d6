package api

import (
	"math"
	"time"

	"ringkeeper/internal/topology"
)

// Handoff is a pool's handoff as the API shows it. A figure that is not known is nil.
type Handoff struct {
	// Open is set while a recent change is being handed off. Since, Ends and SecondsLeft are absent otherwise.
	Open        bool      `json:"open"`
	Since       time.Time `json:"since,omitzero"`
	Ends        time.Time `json:"ends,omitzero"`
	SecondsLeft *float64  `json:"seconds_left,omitempty"`

	AsksPerSecond *float64 `json:"asks_per_second,omitempty"`
	// HitRatio is the part of the asks that found a copy.
	HitRatio *float64 `json:"hit_ratio,omitempty"`
	// HitsPerSecond counts the copies handed over. `xds roll` waits for it to fall, so it must be 0,
	// and not nil, when proxies report and there are none.
	HitsPerSecond *float64 `json:"hits_per_second,omitempty"`

	// Sources is empty for a compound pool, whose children have their own.
	Sources []HandoffSource `json:"sources"`
}

// HandoffSource is a member that may be asked for copies.
type HandoffSource struct {
	Member        string   `json:"member"`
	HitsPerSecond *float64 `json:"hits_per_second,omitempty"`
}

// showHandoff returns nil for a pool without handoff.
func showHandoff(h *topology.Handoff, now time.Time) *Handoff {
	if h == nil {
		return nil
	}
	shown := &Handoff{Open: h.Open(), Since: h.Since, Ends: h.Ends, Sources: []HandoffSource{}}
	if h.Open() {
		shown.SecondsLeft = new(math.Ceil(h.Left(now).Seconds()))
	}
	for _, source := range h.Sources {
		shown.Sources = append(shown.Sources, HandoffSource{Member: source.Name})
	}
	return shown
}
