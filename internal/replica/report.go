package replica

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"maps"
	"reflect"
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// reportGap is the least time between two reports. None is made unless something has changed.
const reportGap = 50 * time.Millisecond

// report is what a replica tells the others of itself.
type report struct {
	Version string `json:"version"`
	// File is the hash of the file being served. A proxy that is synced has that one, or a newer.
	File    string            `json:"file"`
	Proxies []ads.ProxyStatus `json:"proxies"`
	// Shunning gives, by member, the start of each hold that all its proxies have acted on.
	Shunning map[string]int64 `json:"shunning"`
	// Purged lists its members that take purges, while some replica has another file.
	Purged []purge.Listed `json:"purged,omitempty"`
	// Purges comes from the leader.
	Purges *purge.Summary `json:"purges,omitempty"`
}

// pack returns compressed JSON, since a list of proxies or URLs would outgrow what etcd takes.
func pack(value any) *[]byte {
	var packed bytes.Buffer
	zip, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // the level is valid
	_ = json.NewEncoder(zip).Encode(value)                 // plain data, into memory
	zip.Close()
	return new(packed.Bytes())
}

func unpack(packed []byte, into any) error {
	zip, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return err
	}
	return json.NewDecoder(zip).Decode(into)
}

func (s *session) report() error {
	var last report
	for activity := uint64(0); ; {
		began := time.Now()
		state := s.loop.State()
		next := report{Version: s.o.Version, File: state.File.Hash, Proxies: last.Proxies, Shunning: s.shunning()}
		if state.Ready() && s.anyServesAnother(state.File.Hash) {
			next.Purged = purge.List(state.Topology)
		}
		if now := s.o.Fleet.Activity(); now != activity {
			activity, next.Proxies = now, s.o.Fleet.Proxies()
		}
		if service := s.service.Load(); service != nil {
			next.Purges = new(service.Summary())
		}
		if !reflect.DeepEqual(next, last) {
			last = next
			s.outbox.add(store.Put(reportBucket, s.o.Name, pack(next)))
		}
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-time.After(max(reportGap, 10*time.Since(began))): // a large fleet is told of less often
		}
	}
}

// anyServesAnother reports whether some replica serves a file other than the one with this hash.
func (s *session) anyServesAnother(hash string) bool {
	reports, _ := s.others()
	for _, told := range reports {
		if told.File != "" && told.File != hash {
			return true
		}
	}
	return false
}

// elsewhere returns the members that take purges on the replicas with another file.
func (s *session) elsewhere() (members []purge.Listed) {
	reports, _ := s.others()
	for _, told := range reports {
		members = append(members, told.Purged...)
	}
	return members
}

func (s *session) shunning() map[string]int64 {
	s.mirror.mu.Lock()
	holds := maps.Clone(s.mirror.holds)
	s.mirror.mu.Unlock()
	shunning := map[string]int64{}
	for ref, hold := range holds {
		if s.purges.Shunned(ref, hold) {
			shunning[ref.String()] = hold.Since
		}
	}
	return shunning
}

// shunned reports whether the proxies of every live replica have acted on a hold.
func (s *session) shunned(ref topology.Ref, hold topology.Hold) bool {
	s.mirror.mu.Lock()
	defer s.mirror.mu.Unlock()
	for name := range s.mirror.names {
		if s.mirror.reports[name].Shunning[ref.String()] != hold.Since {
			return false
		}
	}
	return true
}
