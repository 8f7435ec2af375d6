package replica

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/control/quorum"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
)

// formatPollInterval is how often a replica checks whether the older releases have left.
const formatPollInterval = 250 * time.Millisecond

// olderReplicas returns the names of the live replicas that would misread store.Format. One that
// has yet to report counts only while etcd's format would admit such a release.
func (c *connection) olderReplicas() []string {
	return slices.DeleteFunc(c.session.Live(), func(name string) bool {
		r, reported := c.mirror.reportOf(name)
		return name == c.session.Name() || r.Format >= store.Format || (!reported && !c.session.Outdated())
	})
}

// migrateFormatWhenAllCan raises etcd's format once no older release has been live for as long
// as one would need to restart, or to return after an outage.
func (c *connection) migrateFormatWhenAllCan() error {
	ctx := c.session.Context()
	lastOlder := time.Now()
	for c.session.Outdated() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(formatPollInterval):
		}
		if len(c.olderReplicas()) > 0 {
			lastOlder = time.Now()
		} else if time.Since(lastOlder) > quorum.SettleTime {
			_ = c.session.MigrateFormat() // the next pass tries again
		}
	}
	c.replica.o.Log.Info("etcd has the current format, which older releases refuse", "format", store.Format)
	return nil
}

// RequireCurrentFormat must precede a call that stores what an older release would misread. It
// refuses while such a release is live, and otherwise makes sure that none can join.
func (r *Replica) RequireCurrentFormat() error {
	c := r.current.Load()
	if c == nil {
		return r.errAlone()
	}
	if older := c.olderReplicas(); len(older) > 0 {
		message := fmt.Sprintf("this needs the same release on every replica; upgrade %s", strings.Join(older, ", "))
		return &purge.Refusal{Kind: purge.Unavailable, Message: message}
	}
	if err := c.session.MigrateFormat(); err != nil {
		return aloneBecause(err)
	}
	return nil
}
