package control

import (
	"context"
	"slices"
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
	"ringkeeper/internal/store"
)

// Absorb gives effect to changes that the store already has, and returns once State shows it.
func (l *Loop) Absorb(ctx context.Context, changes []store.Change) error {
	return l.do(ctx, func(now time.Time) { l.absorb(changes, now) })
}

func (l *Loop) absorb(changes []store.Change, now time.Time) {
	reset, recount := map[string]bool{}, false
	var readdressed []resolve.Query
	for _, c := range changes {
		if l.postpone(c) {
			continue
		}
		recount = l.hear(c) || recount
		l.hearLink(c, now)
		if q, ok := l.names.absorb(c); ok {
			readdressed = append(readdressed, q)
		}
		if ref, ok := l.memory.ramps.absorb(c); ok {
			l.touch(ref.Pool)
		}
		if id, ok := l.memory.verdicts.absorb(c); ok {
			l.touch(l.users(id)...)
		}
		if ref, ok := l.memory.drains.absorb(c); ok {
			l.touch(ref.Pool)
		}
		if _, ok := l.memory.holds.absorb(c); ok {
			for _, ed := range l.editions() {
				ed.touch(ed.purged...) // a hold follows its address into any of them
			}
		}
		if pool, ok := l.memory.resets.absorb(c); ok && c.Value != nil {
			reset[pool] = true
			l.touch(pool)
			l.log.Info("pool reset", "pool", pool)
		}
	}
	if l.readdress(readdressed, now); recount {
		l.recount()
	}
	if len(reset) > 0 {
		l.forget(reset, now)
	}
}

// forget starts afresh every target of some pools.
func (l *Loop) forget(reset map[string]bool, now time.Time) {
	var ids []health.ID
	for _, ed := range l.editions() {
		for id, pools := range ed.users {
			if slices.ContainsFunc(pools, func(pool string) bool { return reset[pool] }) {
				ids = append(ids, id)
			}
		}
	}
	l.checker.forget(ids, now)
}

func (l *Loop) touch(pools ...string) {
	for _, ed := range l.editions() {
		ed.touch(pools...)
	}
}
