package purge

import (
	"context"
	"time"

	"ringkeeper/internal/topology"
)

const (
	// idleInterval is the usual time between Run's passes. busyInterval applies while
	// a hold is about to be placed or acknowledged, since a caller may be waiting for that.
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
		awaitingHolds, mustSave := s.reconcile()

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
		case awaitingHolds:
			s.collectHoldAcks()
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
// whether some hold has yet to be placed or acknowledged, and whether a member or a
// hold has changed, which must be saved without delay.
func (s *Service) reconcile() (awaitingHolds, mustSave bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if top, _ := s.opts.Served(); top != nil {
		s.syncMembersLocked(top)
		awaitingHolds = s.tracker.reconcile(time.Now())
		s.dispatchLocked()
	}
	unsaved := s.tracker.unsaved
	return awaitingHolds, unsaved.fences() > 0 || len(unsaved.members) > 0
}

// syncMembersLocked tells the tracker of the members that this replica and its peers list.
func (s *Service) syncMembersLocked(top *topology.Topology) {
	s.tracker.syncMembers(top, time.Now())
	if s.opts.PeerMembers != nil {
		s.tracker.syncPeerMembers(s.opts.PeerMembers(), time.Now())
	}
}

// collectHoldAcks finds the holds that are stored and that every proxy has acknowledged.
func (s *Service) collectHoldAcks() {
	// During a save, a hold is missing from unsaved although it may not be stored yet.
	s.saveMu.Lock()
	defer s.saveMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	for ref, m := range s.tracker.members {
		if m.hold == nil || m.holdAcked || s.tracker.unsaved.holds[ref] {
			continue
		}
		if s.opts.Acked(holdFence(ref, *m.hold)) {
			s.tracker.ackHold(m)
		}
	}
	for pool, p := range s.tracker.pauses {
		if !p.acked && !s.tracker.unsaved.pauses[pool] && s.tracker.topology != nil && s.opts.Acked(pauseFence(pool, p.Pause)) {
			s.tracker.ackPause(pool, time.Now())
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
	if len(s.tracker.justFinished) > 0 && len(s.tracker.pauses) > 0 {
		s.wake() // to end the pauses
	}
	s.tracker.justFinished = nil
}

// announceLocked tells the log, the metrics and the callers of Await how a job has ended.
func (s *Service) announceLocked(j *job) {
	status := j.status()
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
