package reports

import (
	"slices"
	"sync"
	"time"

	loadv3 "github.com/envoyproxy/go-control-plane/envoy/service/load_stats/v3"
	"google.golang.org/protobuf/types/known/durationpb"
)

const (
	// reportInterval is how often proxies report while some pool is watched.
	reportInterval = 500 * time.Millisecond
	// idleInterval is how often they report once none is, which all but stops them.
	idleInterval = time.Hour
	// reportTTL is how long a report counts if its proxy sends no other.
	reportTTL = 3 * time.Second
)

// LoadServer is the load reporting service. It keeps each proxy's latest count of requests
// in flight. It is safe for concurrent use.
type LoadServer struct {
	mu sync.Mutex // guards the fields below
	// pools are the watched pools, sorted. poolsChanged is closed when they are replaced.
	pools        []string
	poolsChanged chan struct{}
	latest       map[loadStream]loadReport
}

type loadStream = loadv3.LoadReportingService_StreamLoadStatsServer

// loadReport is one proxy's requests in flight, by pool.
type loadReport struct {
	at       time.Time
	inFlight map[string]int
}

// NewLoadServer returns a service that watches no pool yet.
func NewLoadServer() *LoadServer {
	return &LoadServer{poolsChanged: make(chan struct{}), latest: map[loadStream]loadReport{}}
}

// InFlight returns the requests in flight to each of the given pools, summed over all
// proxies. The list must be sorted. It also replaces the watched pools: from then on,
// proxies report on those alone.
func (l *LoadServer) InFlight(pools []string) map[string]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Equal(pools, l.pools) {
		l.pools = pools
		close(l.poolsChanged)
		l.poolsChanged = make(chan struct{})
	}
	if len(pools) == 0 {
		return nil
	}
	sums := map[string]int{}
	for _, report := range l.latest {
		if time.Since(report.at) >= reportTTL {
			continue
		}
		for pool, n := range report.inFlight {
			sums[pool] += n
		}
	}
	return sums
}

// StreamLoadStats serves one proxy until its stream ends. It tells the proxy which
// pools to report on, and tells it again whenever they change.
func (l *LoadServer) StreamLoadStats(stream loadStream) error {
	ended := make(chan error, 1)
	go func() { ended <- l.receive(stream) }()

	// A proxy reports nothing until it is first asked, so until then it need not be told to stop.
	asked := false
	for {
		l.mu.Lock()
		pools := l.pools
		changed := l.poolsChanged
		l.mu.Unlock()

		if asked || len(pools) > 0 {
			if err := askForReports(stream, pools); err != nil {
				return err
			}
			asked = true
		}
		select {
		case err := <-ended:
			return err
		case <-changed:
		}
	}
}

func askForReports(stream loadStream, pools []string) error {
	interval := reportInterval
	if len(pools) == 0 {
		interval = idleInterval
	}
	return stream.Send(&loadv3.LoadStatsResponse{Clusters: pools, LoadReportingInterval: durationpb.New(interval)})
}

// receive records a proxy's reports until its stream ends, and then forgets the proxy.
func (l *LoadServer) receive(stream loadStream) error {
	for {
		message, err := stream.Recv()
		if err != nil {
			l.forget(stream)
			return err
		}
		l.record(stream, message)
	}
}

func (l *LoadServer) forget(stream loadStream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.latest, stream)
}

// record replaces a proxy's latest report. It ignores pools that are not watched.
func (l *LoadServer) record(stream loadStream, message *loadv3.LoadStatsRequest) {
	const maxCount = 1 << 31 // so that an absurd report cannot overflow a sum

	l.mu.Lock()
	defer l.mu.Unlock()
	report := loadReport{at: time.Now(), inFlight: map[string]int{}}
	for _, cluster := range message.GetClusterStats() {
		pool := cluster.GetClusterName()
		if _, watched := slices.BinarySearch(l.pools, pool); !watched {
			continue
		}
		for _, locality := range cluster.GetUpstreamLocalityStats() {
			report.inFlight[pool] += int(min(locality.GetTotalRequestsInProgress(), maxCount))
		}
	}
	l.latest[stream] = report
}
