package control

import (
	"cmp"
	"errors"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/plan"
	"ringkeeper/internal/topology"
)

const (
	// editPatience is how long an edit waits for new members' first results
	// when others can serve meanwhile. Most results come well within it, and
	// the keys then move in one step.
	editPatience = 500 * time.Millisecond
	// startPatience is how long the first file waits for first results.
	startPatience = 4 * time.Second
)

// stage holds a good file back until its new members have been checked, so
// that an edit which replaces them all leaves no gap.
type stage struct {
	*edition
	deadline time.Time
	// earlier is what proxies had before a restart, if that came from another file.
	earlier *topology.Topology
	// waiting holds the reloads to answer when the file goes live.
	waiting []chan<- error
}

// due reports whether the staged file should go live. Only the first file does
// so blind, since there is nothing to serve in its place.
func (s *stage) due(first bool, now time.Time) bool {
	readiness := s.topology.Readiness()
	return readiness == topology.Settled || !now.Before(s.deadline) && (first || readiness == topology.Usable)
}

// consider stages a reading of the file, or refuses it. It fails only if that
// leaves nothing to serve.
func (l *Loop) consider(e edit, now time.Time) error {
	l.file.Error, l.file.Refused = "", ""
	switch {
	case e.err != nil:
		return l.refuse(e, now)
	case l.live != nil && e.same(l.live.edit):
		l.unstage(errors.New("the file changed back before the edit went live"))
		l.track(nil, now)
		answer(nil, e.outcome)
	default:
		l.stage(e, now)
	}
	return nil
}

func (l *Loop) refuse(e edit, now time.Time) error {
	l.file.Error, l.file.Refused = e.err.Error(), e.hash
	answer(e.err, e.outcome)
	if err := l.fallBack(now); err != nil {
		return errors.Join(e.err, err)
	}
	if errors.As(e.err, new(tooCostly)) {
		l.witness.Read(HeldBack, 0)
		l.log.Error("pool file held back; the last good one keeps serving", "problem", e.err)
		return nil
	}
	l.witness.Read(Refused, 0)
	var problems config.Problems
	if !errors.As(e.err, &problems) {
		l.log.Error("pool file refused; the last good one keeps serving", "problem", e.err)
	}
	for _, problem := range problems {
		l.log.Error("pool file refused; the last good one keeps serving", "problem", problem.String())
	}
	return nil
}

// fallBack keeps the last good file serving while the one on disk cannot. Its
// certificates are still renewed, or if need be come from the store.
func (l *Loop) fallBack(now time.Time) error {
	if l.staged != nil || l.live != nil && len(l.live.files) == 0 {
		return nil
	}
	if l.live != nil {
		if renewed := parse(l.file.Path, config.Reading{Data: l.live.data}, l.source.read); renewed.err == nil && !renewed.same(l.live.edit) {
			l.stage(renewed, now)
		}
		return nil
	}
	saved, files, err := l.memory.lastFile()
	if saved == nil {
		return cmp.Or(err, errNoGoodFile)
	}
	for _, read := range []config.Reader{l.source.read, files.Read} {
		last := parse(l.file.Path+" (the last good copy)", config.Reading{Data: saved}, read)
		if err = last.err; err == nil {
			l.stage(last, now)
			break
		}
	}
	return err
}

var errNoGoodFile = errors.New("there is no earlier good file to serve meanwhile")

// stage replaces any staged file but keeps its deadline, so that a run of
// edits cannot put off going live.
func (l *Loop) stage(e edit, now time.Time) {
	switch {
	case l.staged != nil:
	case l.live != nil:
		l.staged = &stage{deadline: now.Add(editPatience)}
	default:
		l.staged = &stage{deadline: now.Add(startPatience), earlier: l.recallTopology(e.hash, now)}
	}
	ed := newEdition(e)
	l.staged.edition, l.staged.waiting = ed, append(l.staged.waiting, e.outcome)
	l.names.learn(ed.queries)
	for pool := range e.config.Pools {
		ed.survey(pool, l.facts(ed), nil)
	}
	ed.index()
	l.track(nil, now)
	l.build(now)
}

// build works out the staged file's topology, as a step from what proxies have.
func (l *Loop) build(now time.Time) {
	l.staged.topology = topology.Build(l.staged.config, l.facts(l.staged.edition), l.served(), now)
	l.staged.stepped = now
	clear(l.staged.stale)
}

// served returns the topology that a staged file would replace, or nil.
func (l *Loop) served() *topology.Topology {
	if l.live != nil {
		return l.live.topology
	}
	return l.staged.earlier
}

// recallTopology rebuilds the topology of the last good file, unless that has the given hash.
func (l *Loop) recallTopology(unless string, now time.Time) *topology.Topology {
	saved, _, _ := l.memory.lastFile() // without it, this is a first start
	if saved == nil || config.Hash(saved) == unless {
		return nil
	}
	last := parse(l.file.Path, config.Reading{Data: saved}, nil)
	if last.err != nil {
		return nil
	}
	return topology.Build(last.config, l.facts(newEdition(last)), nil, now)
}

// promote makes the staged file the live one, and returns who waits to hear so.
func (l *Loop) promote(now time.Time) []chan<- error {
	if served := l.served(); served != nil {
		l.noteListed(served.Config)
		l.memory.followRenames(served.Config, l.staged.config)
		for _, warning := range plan.Drains(served.Config, l.staged.config) {
			l.log.Warn("the edit drains a listener", "warning", warning)
		}
	}
	l.build(now) // again, since only what proxies have had can begin a ramp
	waiting := l.staged.waiting
	l.live, l.staged = l.staged.edition, nil
	l.track(nil, now)
	l.memory.keepFile(l.live.data, l.live.files)
	l.deliberate(now)
	l.tellFile()
	l.source.serving.Store(&l.live.files)

	l.file.Hash, l.file.LoadedAt, l.file.Warnings = l.live.hash, now, nil
	l.witness.Read(Loaded, now.Sub(l.live.read))
	l.log.Info("pool file loaded", "path", l.file.Path, "hash", l.live.hash[:12])
	for _, warning := range l.live.warnings {
		l.file.Warnings = append(l.file.Warnings, warning.String())
		l.log.Warn("pool file has a doubtful setting", "problem", warning.String())
	}
	return waiting
}

func (l *Loop) unstage(why error) {
	if l.staged != nil {
		answer(why, l.staged.waiting...)
		l.staged = nil
	}
}

func answer(err error, outcomes ...chan<- error) {
	for _, outcome := range outcomes {
		if outcome != nil {
			outcome <- err
		}
	}
}
