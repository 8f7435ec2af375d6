package reports

import (
	"slices"
	"sync"
	"time"

	loadv3 "github.com/envoyproxy/go-control-plane/envoy/service/load_stats/v3"
	"google.golang.org/protobuf/types/known/durationpb"
)

const (
	loadInterval = 500 * time.Millisecond
	// loadLife is how long a report counts, if its proxy falls silent.
	loadLife = 3 * time.Second
)

// Loads is the load reporting service. It is safe for concurrent use.
type Loads struct {
	mu sync.Mutex // guards the rest
	// pools is what proxies are asked about. changed is closed when it is replaced.
	pools   []string
	changed chan struct{}
	latest  map[loadStream]report
}

type loadStream = loadv3.LoadReportingService_StreamLoadStatsServer

type report struct {
	at       time.Time
	inFlight map[string]int
}

// NewLoads returns a service that asks about no pool yet.
func NewLoads() *Loads { return &Loads{changed: make(chan struct{}), latest: map[loadStream]report{}} }

// InFlight adds up the proxies' requests to each of a sorted list of pools.
// From then on, proxies report on those alone.
func (l *Loads) InFlight(pools []string) map[string]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Equal(pools, l.pools) {
		close(l.changed)
		l.pools, l.changed = pools, make(chan struct{})
	}
	if len(pools) == 0 {
		return nil
	}
	sums := map[string]int{}
	for _, r := range l.latest {
		if time.Since(r.at) < loadLife {
			for pool, n := range r.inFlight {
				sums[pool] += n
			}
		}
	}
	return sums
}

// StreamLoadStats tells one proxy what to report on, for as long as it does.
func (l *Loads) StreamLoadStats(stream loadStream) error {
	ended := make(chan error, 1)
	go func() { ended <- l.receive(stream) }()
	for asked := false; ; {
		l.mu.Lock()
		pools, changed := l.pools, l.changed
		l.mu.Unlock()
		interval := loadInterval
		if len(pools) == 0 {
			interval = time.Hour
		}
		if asked = asked || len(pools) > 0; asked {
			if err := stream.Send(&loadv3.LoadStatsResponse{Clusters: pools, LoadReportingInterval: durationpb.New(interval)}); err != nil {
				return err
			}
		}
		select {
		case err := <-ended:
			return err
		case <-changed:
		}
	}
}

func (l *Loads) receive(stream loadStream) error {
	for {
		message, err := stream.Recv()
		l.mu.Lock()
		if err != nil {
			delete(l.latest, stream)
			l.mu.Unlock()
			return err
		}
		r := report{time.Now(), map[string]int{}}
		for _, cluster := range message.GetClusterStats() {
			if _, wanted := slices.BinarySearch(l.pools, cluster.GetClusterName()); wanted {
				for _, locality := range cluster.GetUpstreamLocalityStats() {
					r.inFlight[cluster.GetClusterName()] += int(min(locality.GetTotalRequestsInProgress(), 1<<31))
				}
			}
		}
		l.latest[stream] = r
		l.mu.Unlock()
	}
}
