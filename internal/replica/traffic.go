package replica

import (
	"fmt"
	"reflect"
	"sync"
	"time"

	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
	"ringkeeper/internal/traffic"
)

// The shared buckets for traffic, both leased and keyed by replica name. They are part of store.Format.
const (
	// digestBucket holds each replica's compressed sharedDigest.
	digestBucket = "traffic"
	// inquiryBucket holds each replica's traffic.Inquiries.
	inquiryBucket = "inquiries"
)

const (
	// trafficPollInterval is how often a replica looks for something new to share.
	trafficPollInterval = 250 * time.Millisecond
	// digestBytesPerSecond is the most that a replica writes for digests, on average. A large one is sent less often.
	digestBytesPerSecond = 8 << 10
	// maxDigestBytes is well below the largest request that etcd takes.
	maxDigestBytes = 512 << 10
	// maxEtcdBytes is a quarter of etcd's default quota. No digest is written above it, so that an etcd
	// which never compacts its history is not filled by them.
	maxEtcdBytes = 512 << 20
	// sizeCheckInterval is the least time between two checks of that.
	sizeCheckInterval = time.Minute
)

// sharedDigest is a replica's digest. If Withheld is set, it says why the digest has no pools.
type sharedDigest struct {
	traffic.Digest
	Withheld string `json:"withheld,omitempty"`
}

// trafficMirror is one session's copy of what replicas have shared about traffic, by name. mu guards all of it.
type trafficMirror struct {
	mu        sync.Mutex
	digests   map[string]sharedDigest
	received  map[string]time.Time
	inquiries map[string]traffic.Inquiries
}

func newTrafficMirror() *trafficMirror {
	return &trafficMirror{
		digests:   map[string]sharedDigest{},
		received:  map[string]time.Time{},
		inquiries: map[string]traffic.Inquiries{},
	}
}

func (m *trafficMirror) update(rows []session.Row) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range rows {
		switch r.Bucket {
		case digestBucket:
			name, digest, err := store.DecodeCompressed[string, sharedDigest](r.Change)
			if err != nil || digest == nil {
				delete(m.digests, name)
				delete(m.received, name)
				continue
			}
			m.digests[name] = *digest
			m.received[name] = time.Now()
		case inquiryBucket:
			applyChange(m.inquiries, r.Change, store.Decode[string, traffic.Inquiries])
		}
	}
}

func (m *trafficMirror) peers(live []string, self string) traffic.Peers {
	m.mu.Lock()
	defer m.mu.Unlock()
	peers := traffic.Peers{Inquiries: map[string]traffic.Inquiries{}}
	for _, name := range live {
		if name == self {
			continue
		}
		peers.Inquiries[name] = m.inquiries[name]
		digest, found := m.digests[name]
		if !found {
			peers.Partial = fmt.Sprintf("replica %s has not shared its traffic yet", name)
			continue
		}
		if digest.Withheld != "" {
			peers.Partial = fmt.Sprintf("replica %s does not share its traffic: %s", name, digest.Withheld)
		}
		peers.Digests = append(peers.Digests, traffic.PeerDigest{Digest: digest.Digest, Received: m.received[name]})
	}
	return peers
}

// TrafficPeers returns what the other live replicas have shared about their traffic.
func (r *Replica) TrafficPeers() traffic.Peers {
	c := r.current.Load()
	if c == nil {
		return traffic.Peers{Alone: true, Partial: "this replica is alone, and knows only the traffic that is reported to it"}
	}
	return c.trafficPeers()
}

func (c *connection) trafficPeers() traffic.Peers {
	return c.traffic.peers(c.session.Live(), c.session.Name())
}

// shareInquiries stores this replica's questions and answers whenever they change, until the session ends.
func (c *connection) shareInquiries() error {
	last := c.replica.o.Traffic.Inquire(nil)
	if len(last.Questions) > 0 { // they were asked in an earlier session
		c.session.Enqueue(store.Put(inquiryBucket, c.session.Name(), new(last)))
	}
	for c.pause(trafficPollInterval) {
		next := c.replica.o.Traffic.Inquire(c.trafficPeers().Inquiries)
		if !reflect.DeepEqual(next, last) {
			last = next
			c.session.Enqueue(store.Put(inquiryBucket, c.session.Name(), &next))
		}
	}
	return c.session.Context().Err()
}

// shareDigests stores this replica's digest whenever it changes and there is another replica
// to read it, until the session ends.
func (c *connection) shareDigests() error {
	var last *sharedDigest
	var etcdBytes int64
	var checked time.Time
	wait := trafficPollInterval
	for c.pause(wait) {
		wait = trafficPollInterval
		digest := *c.replica.o.Traffic.Digest()
		if len(c.session.Live()) < 2 {
			digest = withoutTraffic(digest)
		}
		if len(digest.Pools) > 0 && time.Since(checked) > sizeCheckInterval {
			checked = time.Now()
			if bytes, known := c.session.BytesInUse(); known {
				etcdBytes = bytes
			}
		}
		if last != nil && reflect.DeepEqual(digest, last.Digest) {
			continue
		}
		next, change := encodeDigest(c.session.Name(), digest, etcdBytes)
		if last == nil || !reflect.DeepEqual(next, *last) {
			last = &next
			c.session.Enqueue(change)
		}
		wait = max(wait, time.Duration(len(change.Value))*time.Second/digestBytesPerSecond)
	}
	return c.session.Context().Err()
}

// encodeDigest returns what may be shared of a digest, and the change that stores it.
func encodeDigest(name string, digest traffic.Digest, etcdBytes int64) (sharedDigest, store.Change) {
	shared := sharedDigest{Digest: digest}
	change := store.PutCompressed(digestBucket, name, shared)
	switch {
	case len(digest.Pools) > 0 && etcdBytes > maxEtcdBytes:
		shared.Withheld = fmt.Sprintf("etcd holds over %d MiB; compact it, and set --auto-compaction-retention", maxEtcdBytes>>20)
	case len(change.Value) > maxDigestBytes:
		shared.Withheld = "too many members have requests for their figures to fit in etcd"
	default:
		return shared, change
	}
	shared.Digest = withoutTraffic(digest)
	return shared, store.PutCompressed(digestBucket, name, shared)
}

// withoutTraffic keeps the counts of proxies, which seldom change.
func withoutTraffic(d traffic.Digest) traffic.Digest {
	return traffic.Digest{Proxies: d.Proxies, Reporting: d.Reporting}
}

// pause waits for a time, and reports whether the session goes on.
func (c *connection) pause(d time.Duration) bool {
	select {
	case <-c.session.Context().Done():
		return false
	case <-time.After(d):
		return true
	}
}
