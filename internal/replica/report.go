package replica

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"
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
		next := report{Version: s.o.Version, File: s.loop.State().File.Hash, Proxies: last.Proxies, Shunning: s.shunning()}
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

// others returns the reports of the other live replicas, and who leads.
func (r *Replica) others() (reports map[string]report, leader string) {
	s, reports := r.session.Load(), map[string]report{}
	if s == nil {
		return reports, ""
	}
	s.mirror.mu.Lock()
	defer s.mirror.mu.Unlock()
	for name := range s.mirror.names {
		if name != r.o.Name {
			reports[name] = s.mirror.reports[name]
		}
	}
	return reports, s.mirror.leaderLocked()
}

// Standing is how the replicas stand, as one of them sees it.
type Standing struct {
	// Replica is that one's name.
	Replica string `json:"replica"`
	// Alone is set while it cannot reach etcd, and AloneReason says why.
	Alone       bool   `json:"alone"`
	AloneReason string `json:"alone_reason,omitempty"`
	// Replicas lists the live ones, itself too, by name.
	Replicas []Peer `json:"replicas"`
}

// Peer is a live replica.
type Peer struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	// Hash is that of the file it serves, or empty while it starts.
	Hash    string `json:"hash"`
	Proxies int    `json:"proxies"`
	// Leader is set for the one that sends the purges.
	Leader bool `json:"leader"`
}

// FilesDiffer reports whether the replicas serve more than one file.
func (s Standing) FilesDiffer() bool {
	hashes := map[string]bool{"": true}
	for _, peer := range s.Replicas {
		hashes[peer.Hash] = true
	}
	return len(hashes) > 2
}

// Standing returns how the replicas stand now.
func (r *Replica) Standing() Standing {
	standing := Standing{Replica: r.o.Name, Alone: r.session.Load() == nil}
	if standing.Alone {
		standing.AloneReason = *r.why.Load()
	}
	reports, leader := r.others()
	own, _ := r.o.Fleet.Count()
	standing.Replicas = []Peer{{r.o.Name, r.o.Version, r.loop.State().File.Hash, own, leader == r.o.Name}}
	for name, told := range reports {
		standing.Replicas = append(standing.Replicas, Peer{name, told.Version, told.File, len(told.Proxies), leader == name})
	}
	slices.SortFunc(standing.Replicas, func(a, b Peer) int { return strings.Compare(a.Name, b.Name) })
	return standing
}

// Proxies returns the proxies of every live replica, sorted by ID.
func (r *Replica) Proxies() []ads.ProxyStatus {
	reports, _ := r.others()
	reports[r.o.Name] = report{Proxies: r.o.Fleet.Proxies()}
	proxies := []ads.ProxyStatus{}
	for _, name := range slices.Sorted(maps.Keys(reports)) {
		for _, p := range reports[name].Proxies {
			p.Replica = name
			proxies = append(proxies, p)
		}
	}
	slices.SortStableFunc(proxies, func(a, b ads.ProxyStatus) int { return strings.Compare(a.ID, b.ID) })
	return proxies
}

// Count returns how many of those there are, and how many are synced with their replica.
func (r *Replica) Count() (connected, synced int) {
	connected, synced = r.o.Fleet.Count()
	reports, _ := r.others()
	for _, told := range reports {
		for _, p := range told.Proxies {
			if connected++; p.Synced {
				synced++
			}
		}
	}
	return connected, synced
}

// Load adds up what the proxies of every replica have in flight, and tells the others our part.
func (r *Replica) Load(pools []string) map[string]int {
	own, s := r.o.Load(pools), r.session.Load()
	if s == nil {
		return own
	}
	s.mirror.mu.Lock()
	defer s.mirror.mu.Unlock()
	if !maps.Equal(own, s.toldLoad) {
		s.toldLoad = own
		s.outbox.add(store.Put(loadBucket, r.o.Name, &own))
	}
	sums := map[string]int{}
	maps.Copy(sums, own)
	for name, load := range s.mirror.loads {
		for pool, n := range load {
			if name != r.o.Name {
				sums[pool] += n
			}
		}
	}
	return sums
}
