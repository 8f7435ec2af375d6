package api

import (
	"net/http"
	"slices"
	"time"

	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
)

// TrafficHistory is the answer of /v1/pools/{pool}/traffic.
type TrafficHistory struct {
	// Now is the server's clock, by which a chart can place Times and events.
	Now time.Time `json:"now"`
	// Times are Unix seconds, oldest first. A time at which no proxy reported is left out.
	Times   []int64           `json:"times"`
	Pool    Series            `json:"pool"`
	Members map[string]Series `json:"members"`
}

// Series has a value for each of the Times, which is nil if it is not known.
type Series struct {
	RequestsPerSecond []*float64 `json:"requests_per_second"`
	ErrorRatio        []*float64 `json:"error_ratio"`
	HitRatio          []*float64 `json:"hit_ratio"`
}

// trafficHistory answers with the past of a pool, and of the members that the query names.
func (a *API) trafficHistory(r *http.Request) (any, error) {
	state, err := a.readyState()
	if err != nil {
		return nil, err
	}
	name, members := r.PathValue("pool"), r.URL.Query()["member"]
	pool, err := findPool(state.Topology, name)
	if err != nil {
		return nil, err
	}
	for _, member := range members {
		if !slices.ContainsFunc(pool.Members, func(m topology.Member) bool { return m.Name == member }) {
			return nil, fail(http.StatusNotFound, "pool %s has no member %q; `xds status` lists the members", name, member)
		}
	}
	return showHistory(a.Traffic.History(name, members...), time.Now()), nil
}

func showHistory(history traffic.History, now time.Time) TrafficHistory {
	shown := TrafficHistory{Now: now, Times: []int64{}, Members: map[string]Series{}}
	for _, point := range history.Pool {
		shown.Times = append(shown.Times, point.At.Unix())
	}
	shown.Pool = seriesAt(shown.Times, history.Pool)
	for name, points := range history.Members {
		shown.Members[name] = seriesAt(shown.Times, points)
	}
	return shown
}

func seriesAt(times []int64, points []traffic.Point) Series {
	n := len(times)
	series := Series{make([]*float64, n), make([]*float64, n), make([]*float64, n)}
	for _, point := range points {
		if i, found := slices.BinarySearch(times, point.At.Unix()); found {
			series.RequestsPerSecond[i] = &point.RequestsPerSecond
			series.ErrorRatio[i] = point.ErrorRatio
			series.HitRatio[i] = point.HitRatio
		}
	}
	return series
}
