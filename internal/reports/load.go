package reports

import (
	"errors"
	"io"
	"net/netip"
	"time"

	loadv3 "github.com/envoyproxy/go-control-plane/envoy/service/load_stats/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
)

// Load is what one proxy reports of one address in one pool. All but InFlight count since its last report.
type Load struct {
	Pool    string
	Address netip.AddrPort
	// Issued counts the tries that got a connection.
	Issued uint32
	// Succeeded counts answers below 500. Failed counts the other answers, and the tries that got none.
	Succeeded, Failed uint32
	InFlight          uint32
}

// LoadReceiver takes the reports of one proxy, on its stream's goroutine.
type LoadReceiver interface {
	// Report takes a report, which omits idle addresses. It must not keep the slice.
	Report([]Load)
	// Close says that the stream has ended.
	Close()
}

// LoadServer is the load reporting service. It keeps no state.
type LoadServer struct {
	// Open is called for each new stream.
	Open func() LoadReceiver
	// Interval tells how often proxies should report. Each hears of a change after its next report.
	Interval func() time.Duration
}

// StreamLoadStats asks a proxy to report on every address of every pool, and reads until its stream ends.
func (l LoadServer) StreamLoadStats(stream loadv3.LoadReportingService_StreamLoadStatsServer) error {
	receiver := l.Open()
	defer receiver.Close()
	var asked time.Duration
	for {
		message, err := receiveRaw(stream)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		// The first message is a greeting. After a reconnection it has the counts of the whole outage,
		// which would look like a burst.
		if asked != 0 {
			if err := deliverLoads(message, receiver); err != nil {
				return status.Error(codes.InvalidArgument, err.Error())
			}
		}
		if interval := l.Interval(); interval != asked {
			asked = interval
			if err := stream.Send(askForReports(interval)); err != nil {
				return err
			}
		}
	}
}

func askForReports(interval time.Duration) *loadv3.LoadStatsResponse {
	return &loadv3.LoadStatsResponse{
		SendAllClusters:           true,
		ReportEndpointGranularity: true,
		LoadReportingInterval:     durationpb.New(interval),
	}
}
