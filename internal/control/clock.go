package control

import (
	"time"

	"ringkeeper/internal/topology"
)

// passTime applies what follows from time alone: expired addresses, ramp steps and
// readings of the load.
func (l *Loop) passTime(now time.Time) {
	l.readdress(l.names.expire(now), now)
	if l.live == nil {
		return
	}
	for ref, ramp := range l.memory.ramps.rows {
		if !now.Before(ramp.Next(l.live.stepped)) {
			l.live.touch(ref.Pool)
		}
	}
	l.live.stepped = now
	l.touch(l.gauges.update(l.live.gauged, l.live.config, now)...)
}

// alarm rings when time alone will next change something, if it will.
func (l *Loop) alarm(now time.Time) <-chan time.Time {
	var next time.Time
	consider := func(t time.Time) {
		if t.After(now) && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	if l.staged != nil {
		consider(l.staged.deadline)
	}
	if l.live != nil && len(l.live.gauged)+len(l.gauges.busy) > 0 {
		consider(now.Add(loadInterval))
	}
	for _, state := range l.links.failing {
		consider(state.avoidUntil)
		consider(state.forgetAt)
	}
	consider(l.council.gathered)
	if l.State().StoreError != "" {
		consider(now.Add(time.Second))
	}
	for _, at := range l.names.expiries {
		consider(at)
	}
	for _, ramp := range l.memory.ramps.rows {
		consider(ramp.Next(now))
	}
	if next.IsZero() {
		return nil
	}
	return time.After(time.Until(next))
}

// keepRamps stores the ramps that the live topology has begun in some pools,
// and drops every one that it has ended.
func (l *Loop) keepRamps(before *State, pools []string, now time.Time) {
	t, ramps := l.live.topology, &l.memory.ramps
	for ref, ramp := range ramps.rows {
		// One that never began here may be that of a replica that is ahead, and stays. If the member
		// has its full share here, it is that of one that is behind, and ends for all.
		was, _ := before.served(ref.Pool).Member(ref.Member)
		m, _ := t.Pools[ref.Pool].Member(ref.Member)
		late := m.State == topology.Up && t.Pools[ref.Pool].Config.Ramp > 0
		if m.State != topology.Ramping && (was.State == topology.Ramping || late || !now.Before(ramp.End)) {
			ramps.withdraw(ref)
		}
	}
	for _, pool := range pools {
		if t.Pools[pool] == nil {
			continue
		}
		for _, m := range t.Pools[pool].Members {
			if ref := (topology.Ref{Pool: pool, Member: m.Name}); m.State == topology.Ramping && ramps.rows[ref] != m.Ramp {
				ramps.share(ref, m.Ramp)
			}
		}
	}
}
