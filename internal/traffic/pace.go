package traffic

import (
	"math"
	"time"
)

const (
	// The samples wanted each second: for each pool that has requests, but at most
	// so many for each proxy, and for the whole fleet.
	samplesPerPool  = 50
	samplesPerProxy = 100
	samplesPerFleet = 2000

	// A sample costs a proxy about as much as a request. Proxies that have over loadedAbove requests a second
	// each therefore sample sparingly while nothing is unusual, until they have under unloadedBelow: they
	// send sparingPerProxy a second, or sparingRate of their requests if that is more.
	loadedAbove     = 300
	unloadedBelow   = 200
	sparingPerProxy = 5
	sparingRate     = 1.0 / 256

	// blindRate applies while no proxy reports, when the traffic could be anything.
	blindRate = 1.0 / 1024
	// minRate is close to the least that Envoy can be told.
	minRate = 1.0 / (1 << 19)
	// peakDecay is the part of the highest recent request rate that is remembered a second later.
	// The sampling rate thus falls at once, and rises slowly.
	peakDecay = 0.8

	// reportsPerSecond is the most load reports that one server asks for.
	reportsPerSecond = 250
	// usualInterval is the time between the reports of a small fleet, and busyInterval
	// the same while some pool has the setting busy.
	usualInterval = time.Second
	busyInterval  = 500 * time.Millisecond
)

// sampler chooses the share of requests to sample.
type sampler struct {
	// rate is a power of two. It stays as it is while it is near the ideal, since each change is sent to every proxy.
	rate float64
	// peak is the highest recent request rate of the fleet.
	peak float64
	// loaded is set while proxies have so many requests that their processor time matters.
	loaded bool
	// lastUnusual is when the traffic last called for a closer look.
	lastUnusual time.Time
}

// next returns the sampler after a summary, given the fleet's latest request rate and how many pools have requests.
func (s sampler) next(summary *Summary, requestsPerSecond float64, activePools int) sampler {
	if summary.Reporting == 0 {
		return sampler{rate: blindRate}
	}
	// The proxies that do not report yet are taken to be like those that do.
	proxies := float64(max(summary.Proxies, summary.Reporting))
	s.peak = max(requestsPerSecond*proxies/float64(summary.Reporting), peakDecay*s.peak)
	s.loaded = s.peak/proxies > loadedAbove || s.loaded && s.peak/proxies > unloadedBelow
	for _, pool := range summary.Pools {
		if unusual(pool) {
			s.lastUnusual = summary.At
		}
	}

	wanted := min(samplesPerPool*float64(max(1, activePools)), samplesPerProxy*proxies, samplesPerFleet)
	if s.loaded && summary.At.Sub(s.lastUnusual) > Window {
		wanted = min(wanted, max(sparingPerProxy*proxies, sparingRate*s.peak))
	}
	if got := s.rate * s.peak; got > 0.6*wanted && got < 2*wanted {
		return s
	}
	s.rate = 1
	for s.rate*s.peak > 1.5*wanted && s.rate > minRate {
		s.rate /= 2
	}
	return s
}

// unusual reports whether a pool may have a hot URL, or a member that fails or is slow.
// It goes by very few samples, since all that a false alarm costs is more of them.
func unusual(pool Pool) bool {
	const fewSamples, hotShare, errorRatio = 3, 0.08, 0.05
	if len(pool.Hot) > 0 && pool.Hot[0].Share >= hotShare && math.Round(pool.Hot[0].Share*float64(pool.HotSamples)) >= fewSamples {
		return true
	}
	slow := slowThreshold(pool).Seconds() * 1000
	for _, m := range pool.Members {
		e := m.Evidence
		if float64(e.ServerErrors) > errorRatio*float64(e.Finished) || e.Samples > fewSamples && *m.Figures.P50 > slow {
			return true
		}
	}
	return false
}

// reportInterval returns how often each of a server's proxies should report.
func reportInterval(proxies int, watchingBusy bool) time.Duration {
	interval := usualInterval
	if watchingBusy {
		interval = busyInterval
	}
	for float64(proxies) > reportsPerSecond*interval.Seconds() {
		interval *= 2
	}
	return interval
}
