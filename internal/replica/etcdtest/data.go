// Package etcdtest is an etcd in memory, so that replicas can be tested on fake time. The real
// client talks to it over gRPC. It has only the calls that replicas make, and no elections,
// compaction or logins: what depends on those is tested on a real etcd.
package etcdtest

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Etcd is the data that all its nodes serve. It is safe for concurrent use.
type Etcd struct {
	mu sync.Mutex // guards the rest
	contents
	// changed is closed, and replaced, at each new revision.
	changed chan struct{}
	full    bool
	// lastLease is no part of a backup, so that no ID is given out twice.
	lastLease int64
}

// contents is what a backup holds. A stored KeyValue never changes.
type contents struct {
	revision int64
	keys     map[string]*mvccpb.KeyValue
	history  []*clientv3.Event
	leases   map[int64]lease
}

type lease struct {
	ttl     time.Duration
	renewed time.Time
}

// New returns an empty etcd.
func New() *Etcd {
	empty := contents{revision: 1, keys: map[string]*mvccpb.KeyValue{}, leases: map[int64]lease{}}
	return &Etcd{contents: empty, changed: make(chan struct{})}
}

// Backup returns a function that takes etcd back to this moment. Call it once, with all nodes stopped.
func (e *Etcd) Backup() (restore func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	saved := contents{e.revision, maps.Clone(e.keys), slices.Clone(e.history), maps.Clone(e.leases)}
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.contents = saved
		for id := range e.leases {
			e.renewLocked(id)
		}
	}
}

// SetFull has etcd refuse, or accept again, all that would add to it.
func (e *Etcd) SetFull(full bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.full = full
}

// Write stores a key as another application would.
func (e *Etcd) Write(key, value string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.putLocked(&pb.PutRequest{Key: []byte(key), Value: []byte(value)})
	e.commitLocked()
}

// putLocked and deleteLocked make changes at the next revision, which commitLocked then begins.
func (e *Etcd) putLocked(req *pb.PutRequest) {
	old, next := e.keys[string(req.Key)], e.revision+1
	kv := &mvccpb.KeyValue{
		Key: req.Key, Value: req.Value, Lease: req.Lease,
		CreateRevision: cmp.Or(old.GetCreateRevision(), next), ModRevision: next, Version: old.GetVersion() + 1,
	}
	e.keys[string(req.Key)] = kv
	e.history = append(e.history, &clientv3.Event{Type: clientv3.EventTypePut, Kv: kv})
}

func (e *Etcd) deleteLocked(key string) {
	if e.keys[key] != nil {
		delete(e.keys, key)
		deleted := &mvccpb.KeyValue{Key: []byte(key), ModRevision: e.revision + 1}
		e.history = append(e.history, &clientv3.Event{Type: clientv3.EventTypeDelete, Kv: deleted})
	}
}

func (e *Etcd) commitLocked() {
	if len(e.eventsSinceLocked(e.revision+1)) > 0 {
		e.revision++
		close(e.changed)
		e.changed = make(chan struct{})
	}
}

func (e *Etcd) eventsSinceLocked(revision int64) []*clientv3.Event {
	first, _ := slices.BinarySearchFunc(e.history, revision, func(event *clientv3.Event, revision int64) int {
		return cmp.Compare(event.Kv.ModRevision, revision)
	})
	return e.history[first:]
}

// events returns those of a range of keys from a revision on, and a channel that is closed at the next revision.
func (e *Etcd) events(first, end []byte, revision int64) (events []*clientv3.Event, changed <-chan struct{}) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, event := range e.eventsSinceLocked(revision) {
		if inRange(event.Kv.Key, first, end) {
			events = append(events, event)
		}
	}
	return events, e.changed
}

func (e *Etcd) headerLocked() *pb.ResponseHeader { return &pb.ResponseHeader{Revision: e.revision} }

// holdsLocked tests one condition of a transaction.
func (e *Etcd) holdsLocked(c *pb.Compare) bool {
	kv := e.keys[string(c.Key)]
	order := map[pb.Compare_CompareTarget]int{
		pb.Compare_CREATE:  cmp.Compare(kv.GetCreateRevision(), c.GetCreateRevision()),
		pb.Compare_MOD:     cmp.Compare(kv.GetModRevision(), c.GetModRevision()),
		pb.Compare_VERSION: cmp.Compare(kv.GetVersion(), c.GetVersion()),
		pb.Compare_VALUE:   bytes.Compare(kv.GetValue(), c.GetValue()),
	}[c.Target]
	return map[pb.Compare_CompareResult]bool{
		pb.Compare_EQUAL: order == 0, pb.Compare_NOT_EQUAL: order != 0, pb.Compare_GREATER: order > 0, pb.Compare_LESS: order < 0,
	}[c.Result]
}

// renewLocked returns the lease's TTL, or zero if there is no such lease.
func (e *Etcd) renewLocked(id int64) time.Duration {
	l, found := e.leases[id]
	if !found {
		return 0
	}
	e.leases[id] = lease{l.ttl, time.Now()}
	time.AfterFunc(l.ttl, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if time.Since(e.leases[id].renewed) >= l.ttl {
			e.revokeLocked(id)
		}
	})
	return l.ttl
}

func (e *Etcd) revokeLocked(id int64) {
	delete(e.leases, id)
	for _, key := range slices.Sorted(maps.Keys(e.keys)) {
		if e.keys[key].Lease == id {
			e.deleteLocked(key)
		}
	}
	e.commitLocked()
}

// inRange reports whether a key is from first up to end, or is first if there is no end.
func inRange(key, first, end []byte) bool {
	return bytes.Equal(key, first) || bytes.Compare(key, first) > 0 && bytes.Compare(key, end) < 0
}
