package replica

import (
	"maps"
	"slices"
	"strings"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/store"
)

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
