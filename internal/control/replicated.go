package control

import (
	"context"
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/control/persist"
	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// replicated is the replication of a replica, whose own store is a copy of the shared one.
// What it does depends on the quorum.Phase.
type replicated struct {
	shared      Peers
	peers       *quorum.Peers
	evidence    *evidence
	generations *generations
	saved       *persist.State

	// votesSent holds the votes of ours that the others have.
	votesSent map[health.ID]health.State
	// deferredNames holds the shared discovery entries that came in while Rejoining.
	deferredNames map[discovery.Query]store.Change
	// onceListed holds the drains whose member was in a file that this replica has served.
	// It prunes only those, since a member that it has never had may be in a newer file.
	onceListed map[topology.Ref]bool
}

func (r *replicated) awaitPeers(ctx context.Context) {
	select {
	case <-r.shared.FirstAttemptDone():
	case <-ctx.Done():
	}
}

func (r *replicated) commit(changes []store.Change) ([]store.Change, error) {
	return nil, r.shared.Apply(changes...)
}

func (r *replicated) send(changes []store.Change) {
	if len(changes) > 0 && r.peers.Phase().Connected() {
		r.shared.Send(changes...)
	}
}

func (r *replicated) join(rows []store.Change, keepLocal bool, now time.Time) {
	r.peers.Join(r.generations.live != nil, now)
	r.generations.markHandoffsStale()
	clear(r.votesSent)
	clear(r.deferredNames)
	for _, c := range rows {
		r.evidence.discoverer.correctShared(c)
	}

	s := r.saved
	s.Broadcast(notAmong(rows, s.Export(persist.Union))...)
	renamed := r.unsharedRenames(rows)
	s.Broadcast(renamed...)
	kept := slices.Concat(rows, renamed)
	onlyOurs := notAmong(kept, s.Export(persist.SharedWins))
	if keepLocal {
		s.Broadcast(onlyOurs...)
	} else {
		for _, c := range slices.Concat(onlyOurs, notAmong(kept, s.Export(persist.WithPurges))) {
			rows = append(rows, store.Change{Bucket: c.Bucket, Key: c.Key})
		}
	}
	r.receive(rows, now)
	r.recountAll()
	r.vote(now)
	r.announceFile()
}

// notAmong returns the local rows whose keys the shared rows lack.
func notAmong(shared, local []store.Change) []store.Change {
	keys := map[[2]string]bool{}
	for _, c := range shared {
		keys[[2]string{c.Bucket, c.Key}] = true
	}
	isShared := func(c store.Change) bool { return keys[[2]string{c.Bucket, c.Key}] }
	return slices.DeleteFunc(slices.Clone(local), isShared)
}

func (r *replicated) leave() {
	r.peers.Leave()
	r.generations.markHandoffsStale()
	clear(r.votesSent)
	clear(r.deferredNames)
	r.recountAll()
}

// settle ends the wait for other replicas once its time is up. Of the deferred entries,
// those of live peers then apply, and ours replace the rest.
func (r *replicated) settle(now time.Time) {
	if !r.peers.Settle(now) {
		return
	}
	var adopted []store.Change
	for q, row := range r.deferredNames {
		_, shared, _ := store.Decode[discovery.Query, discovery.Listing](row) // it has been decoded before
		if !r.evidence.discoverer.takeOver(q, shared) {
			adopted = append(adopted, row)
		}
	}
	clear(r.deferredNames)
	r.evidence.apply(adopted, now)
	r.recountAll()
}

func (r *replicated) receive(changes []store.Change, now time.Time) {
	var stored []store.Change
	votersChanged := false
	for _, c := range changes {
		switch {
		case c.Bucket == FileBucket:
			votersChanged = r.receiveFile(c) || votersChanged
		case c.Bucket == OpinionBucket:
			r.receiveVote(c)
		case c.Bucket == linkBucket:
			r.evidence.traffic.links.receive(c, r.generations.live, now)
		case c.Bucket == r.saved.Names.Bucket() && r.peers.Phase() == quorum.Rejoining:
			r.deferName(c)
		default:
			r.confirmRename(c)
			stored = append(stored, c)
		}
	}
	r.evidence.apply(stored, now)
	if votersChanged {
		r.recountAll()
	}
}

func (r *replicated) deferName(c store.Change) {
	if q, _, err := store.Decode[discovery.Query, discovery.Listing](c); err == nil {
		r.deferredNames[q] = c
	}
}

// receiveFile notes which file a replica serves, and reports whether the change was a peer's.
func (r *replicated) receiveFile(c store.Change) bool {
	replica, hash, err := store.Decode[string, string](c)
	if err != nil || !r.isPeer(replica) {
		return false
	}
	r.peers.SetFile(replica, hash)
	return true
}

// isPeer reports whether a replica is another one, whose rows count in this phase.
func (r *replicated) isPeer(replica string) bool {
	return r.peers.Phase().Connected() && replica != r.shared.Name()
}

func (r *replicated) fileWentLive(previous *config.Config, now time.Time) {
	if previous != nil {
		r.noteRenames(previous, r.generations.live.config)
		for ref, drain := range r.saved.Drains.Rows {
			if lists(previous.Pools[ref.Pool], drain.Entry) {
				r.onceListed[ref] = true
			}
		}
	}
	r.vote(now)
	r.announceFile()
}

// announceFile must follow our votes on the file's members, since from then on the others count on them.
func (r *replicated) announceFile() {
	if live := r.generations.live; live != nil {
		r.saved.Broadcast(store.Put(FileBucket, r.shared.Name(), &live.hash))
	}
}

// pruneCommands waits until every replica serves the same file. Otherwise a drained
// member would return on the replicas that still list it.
func (r *replicated) pruneCommands(live *generation) bool {
	if !r.peers.AllServe(live.hash) {
		return false
	}
	prune(r.saved, live.config, func(ref topology.Ref) bool { return r.onceListed[ref] })
	clear(r.onceListed)
	return true
}
