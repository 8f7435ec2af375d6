package handoff

import "time"

// TrialTime bounds a trial, in case the server that began it dies.
const TrialTime = 5 * time.Minute

// Trials has, by pool, the time until which `xds handoff verify` needs the proxies to pass its caches' asks.
// No client's request gets a hint for that.
type Trials map[string]time.Time

// Ends returns when a pool's trial does, or zero if it has none.
func (t Trials) Ends(pool string, now time.Time) time.Time {
	if ends := t[pool]; now.Before(ends) {
		return ends
	}
	return time.Time{}
}
