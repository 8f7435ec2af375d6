package control

import (
	"context"
	"errors"
	"time"

	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// The buckets in which each replica writes about itself. Their rows last as long as its lease.
const (
	// OpinionBucket maps a quorum.VoteKey to a health.Verdict.
	OpinionBucket = "opinions"
	// FileBucket maps a replica's name to the hash of the file that it serves.
	FileBucket = "files"
)

// ErrAlone is the answer to a command that cannot be shared with the other replicas.
var ErrAlone = errors.New("this replica is alone, as it cannot reach etcd or write to it, and takes no drains, resets or purges; " +
	"use another replica, or try again later")

// Peers writes the state that replicas share. What anyone has written comes in by Join and Receive.
type Peers interface {
	// Name is this replica's.
	Name() string
	// Apply stores changes, and returns once the loop has received them.
	Apply(changes ...store.Change) error
	// Send stores changes soon and in order, unless this replica is alone. It never blocks.
	Send(changes ...store.Change)
	// FirstAttemptDone is closed once the first attempt to join is over.
	FirstAttemptDone() <-chan struct{}
}

// Replica is a Loop that shares its state with other servers.
type Replica struct {
	*Loop
	replicated *replicated
}

// NewReplica returns the loop of a replica, which is alone until Join.
func NewReplica(o Options, peers Peers) (*Replica, error) {
	l, err := newLoop(o, peers.Name())
	if err != nil {
		return nil, err
	}
	r := &replicated{
		shared:        peers,
		peers:         l.evidence.health.peers,
		evidence:      l.evidence,
		generations:   l.generations,
		saved:         l.saved,
		votesSent:     map[health.ID]health.State{},
		deferredNames: map[discovery.Query]store.Change{},
		onceListed:    map[topology.Ref]bool{},
	}
	l.replication = r
	return &Replica{Loop: l, replicated: r}, nil
}

// Join adopts the shared state, given as all of its rows, and publishes this replica's
// votes and file. Commands that only this replica has are dropped, unless keepLocal is
// set: they are then shared, as when the state first moves to etcd.
func (r *Replica) Join(ctx context.Context, rows []store.Change, keepLocal bool) error {
	return r.do(ctx, func(now time.Time) { r.replicated.join(rows, keepLocal, now) })
}

// Leave has this replica go by its own probes and the last shared state.
func (r *Replica) Leave(ctx context.Context) error {
	return r.do(ctx, func(time.Time) { r.replicated.leave() })
}

// Opinions returns those of the live replicas.
func (r *Replica) Opinions(ctx context.Context) (all Opinions, err error) {
	err = r.do(ctx, func(time.Time) { all = r.replicated.opinions() })
	return all, err
}
