package traffic

import "time"

const (
	// The samples wanted each second: for each pool that has requests, but at most
	// so many for each proxy, and for the whole fleet.
	samplesPerPool  = 50
	samplesPerProxy = 100
	samplesPerFleet = 2000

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

// sampleRate returns the share of requests to sample. It is a power of two, and stays
// as it is while it is near the ideal, since each change is sent to every proxy.
func sampleRate(current, requestsPerSecond float64, activePools, reporting int) float64 {
	if reporting == 0 {
		return blindRate
	}
	wanted := float64(min(samplesPerPool*max(1, activePools), samplesPerProxy*reporting, samplesPerFleet))
	if got := current * requestsPerSecond; got > 0.6*wanted && got < 2*wanted {
		return current
	}
	rate := 1.0
	for rate*requestsPerSecond > 1.5*wanted && rate > minRate {
		rate /= 2
	}
	return rate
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
