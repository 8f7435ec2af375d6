package traffic

import (
	"math"
	"time"
)

// The history has a point each HistoryStep, for the last HistorySpan.
const (
	HistoryStep = 5 * time.Second
	HistorySpan = 15 * time.Minute

	historyPoints = int(HistorySpan / HistoryStep)
)

// History is the past of one pool, for charts. It covers all replicas, and begins when this server started.
type History struct {
	// Pool and each list in Members are oldest first. A time at which nothing was known has no point.
	Pool    []Point
	Members map[string][]Point
}

// Point holds some of the Figures of one Summary.
type Point struct {
	At                time.Time `json:"at"`
	RequestsPerSecond float64   `json:"requests_per_second"`
	ErrorRatio        *float64  `json:"error_ratio,omitempty"`
	HitRatio          *float64  `json:"hit_ratio,omitempty"`
}

// History returns a copy of the history of a pool and of the named members. It leaves out what it does not know.
func (t *Tracker) History(pool string, members ...string) History {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.pools[pool]
	if p == nil {
		return History{}
	}
	history := History{Pool: p.history.points(), Members: map[string][]Point{}}
	for _, name := range members {
		if m := p.members[name]; m != nil {
			history.Members[name] = m.history.points()
		}
	}
	return history
}

// series is a ring of the latest points.
type series struct {
	ring []packedPoint
	// oldest is the index of the oldest point.
	oldest int
}

// packedPoint is a Point in 16 bytes. An unknown ratio is negative.
type packedPoint struct {
	unixTime           uint32
	rate, errors, hits float32
}

func (s *series) add(at time.Time, f Figures) {
	point := packedPoint{uint32(at.Unix()), pack(f.RequestsPerSecond), pack(f.ErrorRatio), pack(f.HitRatio)}
	if s.ring == nil {
		s.ring = make([]packedPoint, 0, historyPoints)
	}
	if len(s.ring) < historyPoints {
		s.ring = append(s.ring, point)
		return
	}
	s.ring[s.oldest] = point
	s.oldest = (s.oldest + 1) % historyPoints
}

func (s *series) points() []Point {
	points := make([]Point, 0, len(s.ring))
	for i := range s.ring {
		p := s.ring[(s.oldest+i)%len(s.ring)]
		if rate := unpack(p.rate); rate != nil {
			points = append(points, Point{time.Unix(int64(p.unixTime), 0).UTC(), *rate, unpack(p.errors), unpack(p.hits)})
		}
	}
	return points
}

func pack(figure *float64) float32 {
	if figure == nil {
		return -1
	}
	return float32(*figure)
}

// unpack rounds away the digits that widening would make up.
func unpack(figure float32) *float64 {
	if figure < 0 {
		return nil
	}
	return new(math.Round(float64(figure)*1e4) / 1e4)
}
