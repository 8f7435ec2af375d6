package purge

import (
	"context"
	"time"

	"ringkeeper/internal/topology"
)

const (
	// idleInterval is the usual time between Run's passes. busyInterval applies while
	// a fence is about to be acknowledged or a round is due, since a caller may be waiting for that.
	idleInterval = 200 * time.Millisecond
	busyInterval = 10 * time.Millisecond
	// saveInterval is how long a paid debt may go unsaved. After a crash it is sent again.
	saveInterval = time.Second
)

// Run follows the topology, places and releases holds, and saves progress, until
// ctx ends. It returns once every worker has stopped.
func (s *Service) Run(ctx context.Context) {
	var lastSave time.Time
	for ctx.Err() == nil {
		busy, mustSave := s.reconcile()

		var err error
		if mustSave || time.Since(lastSave) >= saveInterval {
			lastSave = time.Now()
			err = s.save(ctx)
		}

		wait := idleInterval
		switch {
		case err != nil && ctx.Err() == nil:
			s.opts.Log.Error("cannot save purges, so members that owe them are not held out", "error", err)
			wait = saveInterval
		case busy:
			s.collectAcks()
			wait = busyInterval
		}
		select {
		case <-ctx.Done():
		case <-s.wakeups:
		case <-time.After(wait):
		}
	}

	// Workers are started under the mutex, so none starts after this.
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.workers.Wait()
	_ = s.save(ctx) // what is not saved is sent again after the restart
}

// wake makes Run begin its next pass at once. It never blocks.
func (s *Service) wake() {
	select {
	case s.wakeups <- struct{}{}:
	default:
	}
}

// reconcile brings members and holds up to date with the served topology. It reports
// whether something is about to be due or acknowledged, and whether a member or a
// fence has changed, which must be saved without delay.
func (s *Service) reconcile() (busy, mustSave bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if top, _ := s.opts.Served(); top != nil {
		s.syncMembersLocked(top)
		busy = s.tracker.reconcile(time.Now())
		s.dispatchLocked()
	}
	unsaved := s.tracker.unsaved
	return busy, unsaved.fences() > 0 || len(unsaved.members) > 0 || len(unsaved.hosts) > 0
}

// syncMembersLocked tells the tracker of the members that this replica and its peers list.
func (s *Service) syncMembersLocked(top *topology.Topology) {
	s.tracker.syncMembers(top, time.Now())
	if s.opts.PeerMembers != nil {
		s.tracker.syncPeerMembers(s.opts.PeerMembers(), time.Now())
	}
}

// syncOwnMembersLocked is for just before a round can end, which must go by the newest topology.
func (s *Service) syncOwnMembersLocked() {
	if top, _ := s.opts.Served(); top != nil {
		s.tracker.syncMembers(top, time.Now())
	}
}

// collectAcks finds the fences that are stored and that every proxy has acknowledged.
func (s *Service) collectAcks() {
	// During a save, a hold is missing from unsaved although it may not be stored yet.
	s.saveMu.Lock()
	defer s.saveMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.syncOwnMembersLocked()
	for ref, m := range s.tracker.members {
		if m.hold == nil || m.holdAcked || s.tracker.unsaved.holds[ref] {
			continue
		}
		if m.unackedBy = s.opts.Unacked(holdFence(ref, *m.hold)); m.unackedBy == "" {
			s.tracker.ackHold(m)
		}
	}
	for pool, p := range s.tracker.pauses {
		if p.closedAt.IsZero() && !s.tracker.unsaved.pauses[pool] {
			p.noteAcks(s.opts.Unacked(pauseFence(pool, p.Pause)), time.Now())
		}
	}
	s.dispatchLocked()
}

// save stores everything that is unsaved, so concurrent callers share one write, and
// then puts changed holds into effect. After a failure, the next save tries it all again.
func (s *Service) save(ctx context.Context) error {
	s.saveMu.Lock()
	defer s.saveMu.Unlock()

	s.mu.Lock()
	batch := s.tracker.unsaved
	changes := s.tracker.changes(batch)
	s.tracker.unsaved = newDirtySet()
	s.mu.Unlock()

	err := s.opts.Store.Apply(changes...)
	holdChanges := changes[len(changes)-batch.fences():]
	if err == nil && len(holdChanges) > 0 {
		err = s.opts.Apply(context.WithoutCancel(ctx), holdChanges)
	}
	if err != nil {
		s.mu.Lock()
		s.tracker.unsaved.merge(batch)
		s.mu.Unlock()
	}
	return err
}

// dispatchLocked does the work that changes to the tracker have left for the Service:
// it has workers send the newly queued debts, and announces the jobs that have ended.
func (s *Service) dispatchLocked() {
	for m := range s.tracker.runnable {
		delete(s.tracker.runnable, m)
		s.startWorkersLocked(m)
	}
	for _, j := range s.tracker.justFinished {
		s.announceLocked(j)
	}
	if s.tracker.roundJustEnded || len(s.tracker.justFinished) > 0 && len(s.tracker.pauses) > 0 {
		s.tracker.roundJustEnded = false
		s.wake() // to time the next round, or to end the pauses
	}
	s.tracker.justFinished = nil
}

// announceLocked tells the log, the metrics and the callers of Await how a job has ended.
func (s *Service) announceLocked(j *job) {
	status := s.tracker.status(j)
	owed := 0
	for _, member := range status.Members {
		if member.State == Owed {
			owed++
		}
	}
	about := []any{"id", j.id, "caller", j.caller, "of", j.subject}
	switch {
	case status.Cancelled:
		s.opts.Log.Warn("purge cancelled", about...)
	case status.Failed:
		s.opts.Log.Error("purge failed", append(about, "error", status.Error)...)
	default:
		took := time.Since(j.acceptedAt).Round(time.Millisecond)
		s.opts.Log.Info("purge done", append(about, "members", len(status.Members), "owed", owed, "took", took)...)
	}
	s.opts.Finished(status)
	select {
	case <-j.finished: // it had ended while still owed
	default:
		close(j.finished)
	}
}
