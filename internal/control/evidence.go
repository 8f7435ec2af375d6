package control

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/topology"
)

// facts returns what is known of an edition's members.
func (l *Loop) facts(ed *edition) topology.Facts {
	return topology.Facts{
		Verdict: func(pool *config.Pool, place health.Place) health.Verdict {
			return health.Combine(ed.plans[pool.Name].At(place), l.agree)
		},
		Names:  l.memory.names.rows,
		Drains: l.memory.drains.rows,
		Holds:  l.memory.holds.rows,
		Ramps:  l.memory.ramps.rows,
		Resets: l.memory.resets.rows,
		Busy:   l.gauges.busy,
	}
}

// track has every edition's names resolved and targets judged, and no others.
func (l *Loop) track(forebears map[health.ID]health.ID, now time.Time) {
	editions := l.editions()
	var targets []health.Target
	for _, ed := range editions {
		targets = append(targets, ed.targets...)
	}
	l.checker.track(targets, forebears, now)
	l.names.retain(func(q resolve.Query) bool {
		return slices.ContainsFunc(editions, func(ed *edition) bool { return ed.queries[q] != nil })
	}, l.anothers)
}

// anothers reports whether another live replica answers for a name. Answers can differ
// from one replica to the next, so all go by one's.
func (l *Loop) anothers(entry resolve.Entry) bool {
	_, live := l.council.files[entry.By]
	return live
}

// burst returns a value with those queued behind it, so that they make one snapshot.
func burst[T any](first T, queue <-chan T) []T {
	values := []T{first}
	for range len(queue) {
		values = append(values, <-queue)
	}
	return values
}

// probed counts results, and reports whether any verdict changed.
func (l *Loop) probed(results []health.Result) (changed bool) {
	for _, r := range results {
		if !l.checker.prober.Current(r) {
			continue
		}
		target, _ := l.checker.ledger.Target(r.Target)
		l.witness.Probed(target, r, l.users(r.Target))
		if l.excused(target) {
			l.checker.dismiss(r.Target, r.At)
			continue
		}
		changed = l.checker.record(r) || changed
		l.second(target, r.At)
	}
	return changed
}

func (l *Loop) users(id health.ID) []string {
	for _, ed := range l.editions() {
		if pools := ed.users[id]; pools != nil {
			return pools
		}
	}
	return nil
}

// resolved takes in answers, and reports whether any name changed.
func (l *Loop) resolved(answers []resolve.Answer, now time.Time) bool {
	var changed []resolve.Query
	for _, a := range answers {
		// One that cannot renew a name gives it up to any that can.
		if entry := l.memory.names.rows[a.Query]; l.council.putOff == nil && l.anothers(entry) && (entry.Failure == "" || a.Failure != "") {
			l.names.renew(a)
		} else if l.names.record(a) {
			changed = append(changed, a.Query)
			l.witness.Resolved(a)
		}
	}
	l.readdress(changed, now)
	return len(changed) > 0
}

// readdress follows a change in the addresses of some names.
func (l *Loop) readdress(queries []resolve.Query, now time.Time) {
	if len(queries) == 0 {
		return
	}
	forebears := map[health.ID]health.ID{}
	for _, ed := range l.editions() {
		pools := map[string]bool{}
		for _, q := range queries {
			for _, pool := range ed.queries[q] {
				pools[pool] = true
			}
		}
		for pool := range pools {
			ed.survey(pool, l.facts(ed), forebears)
		}
		ed.index()
	}
	l.track(forebears, now)
}
